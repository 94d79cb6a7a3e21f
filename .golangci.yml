version: "2"
run:
  build-tags:
    - faults
linters:
  default: standard
  enable:
    - errorlint
    - misspell
    - unconvert
    - usetesting
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
