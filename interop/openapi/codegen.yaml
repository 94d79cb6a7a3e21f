package: openapi
output: client.gen.go
generate:
  models: true
  client: true
