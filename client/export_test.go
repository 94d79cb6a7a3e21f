package client_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"paxosd/client"
)

func TestWhatIsImportedIsExported(t *testing.T) {
	c, name := connect(t, endpoints), fmt.Sprint("moved +%", time.Now().UnixNano())
	part := client.ImportPart{
		List: name, Index: 4, Values: []json.RawMessage{json.RawMessage("{\"b\":1.10,\"a\":\"<\u2028>\"}")},
		Outline: &client.Outline{First: 4, Length: 5, Retention: client.Retention{MaxAge: time.Hour}, Feed: &client.Feed{Prefix: name}},
	}
	for i, want := range []client.ImportResult{{Added: 1, Changed: 1}, {Present: 1}} {
		checked, checkErr := c.CheckImport(t.Context(), part)
		if got, err := c.Import(t.Context(), part); got != want || checked != want || err != nil || checkErr != nil {
			t.Fatalf("import %d: checked %+v, %v; got %+v, %v", i, checked, checkErr, got, err)
		}
	}
	var out strings.Builder
	want := fmt.Sprintf(`{"export":"begin"}
{"list":%[1]q,"first":4,"length":5,"retention":{"max_age":"1h"},"feed":{"prefix":%[1]q}}
{"list":%[1]q,"index":4,"value":%[2]s}
{"export":"end"}
`, name, part.Values[0])
	if err := c.Export(t.Context(), name, &out); err != nil || out.String() != want {
		t.Errorf("got %v and\n%s", err, &out)
	}

	part.Values[0] = json.RawMessage("2")
	_, err := c.Import(t.Context(), part)
	if failure, ok := errors.AsType[*client.Error](err); !ok || failure.Code != "refused" || !errors.Is(err, client.ErrRejected) {
		t.Errorf("another value gives %v", err)
	}
	if _, err := c.Delete(t.Context(), name); err != nil {
		t.Error(err)
	}
}

func TestAnExportThatIsCutShortFailsEvenIfItsReplyEndsWell(t *testing.T) {
	const whole = `{"export":"begin"}` + "\n" + `{"list":"a","index":0,"value":{"export":"end"}}` + "\n" + `{"export":"end"}` + "\n"
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for i := range len(r.URL.Query().Get("prefix")) {
			_, _ = w.Write([]byte{whole[i]})
			_ = http.NewResponseController(w).Flush()
		}
	}))
	defer server.Close()
	c := connect(t, []string{server.URL})
	for size := range len(whole) + 1 {
		if err := c.Export(t.Context(), strings.Repeat("x", size), io.Discard); (err == nil) != (size == len(whole)) {
			t.Errorf("%d of %d bytes: %v", size, len(whole), err)
		}
	}
}
