// Package openapi is the client that oapi-codegen makes from openapi.yaml. It is
// not checked in: `make interop` generates it, and runs it against a cluster.
package openapi

// The generated file imports this, and `go mod tidy` must keep it while that file is absent.
import _ "github.com/oapi-codegen/runtime"

//go:generate go tool oapi-codegen -config codegen.yaml ../../openapi.yaml
