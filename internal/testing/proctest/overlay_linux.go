package proctest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// An Image is the lower layer of overlay file systems, as a Docker image is for its containers.
type Image struct {
	// Dir holds the image's files. It must not change while a container is in use.
	Dir string

	t    testing.TB
	root string
}

// NewImage makes an empty image. Its layers are on a new file system of the given type:
// "tmpfs" records when each file was created, and "ramfs" does not.
func NewImage(t testing.TB, fileSystem string) Image {
	t.Helper()
	Extra(t, "mounts file systems")
	root := t.TempDir()
	mountForTest(t, fileSystem, root, "")
	return Image{filepath.Join(root, "image"), t, root}
}

// Container gives a new directory that holds what the image holds, and keeps changes to itself.
func (i Image) Container() (dir string) {
	i.t.Helper()
	layers, err := os.MkdirTemp(i.root, "container")
	if err != nil {
		i.t.Fatal(err)
	}
	upper, work, dir := filepath.Join(layers, "upper"), filepath.Join(layers, "work"), filepath.Join(layers, "merged")
	if err := errors.Join(os.Mkdir(upper, 0o700), os.Mkdir(work, 0o700), os.Mkdir(dir, 0o700)); err != nil {
		i.t.Fatal(err)
	}
	// With redirect_dir off, as it is by default, a directory of the image cannot be renamed.
	mountForTest(i.t, "overlay", dir, fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s,redirect_dir=off", i.Dir, upper, work))
	return dir
}
