// Package paxosd holds the description of the HTTP API. To run a node in a Go
// program see package node, and to call a cluster see package client.
package paxosd

import _ "embed"

// OpenAPI is the text of openapi.yaml, which every node serves.
//
//go:embed openapi.yaml
var OpenAPI string
