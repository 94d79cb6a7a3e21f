version: "2"
run:
  build-tags:
    - faults
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - misspell
    - unconvert
    - usetesting
  settings:
    # The directions of imports; CONTRIBUTING.md describes the wings. Tests are free.
    depguard:
      rules:
        rules:
          files: ['${base-path}/{paxos,acceptor,proposer,learner}/*', '!$test']
          list-mode: strict
          allow: [$gostd, paxosd/paxos, paxosd/internal/engine/bundle]
        storage:
          files: ['${base-path}/internal/storage/**', '!$test']
          list-mode: lax
          allow: [paxosd/paxos, paxosd/internal/storage]
          deny: [{pkg: paxosd, desc: "storage knows only the rules' types"}]
        engine:
          files: ['${base-path}/internal/engine/**', '${base-path}/node/*', '!$test']
          list-mode: lax
          allow: [paxosd/paxos, paxosd/acceptor, paxosd/proposer, paxosd/learner, paxosd/rsm$, paxosd/internal/storage, paxosd/internal/engine, paxosd/internal/logonce, paxosd/internal/reach]
          deny: [{pkg: paxosd, desc: 'the engine knows only the rules, storage, and the interface of a state machine'}]
        server:
          files: ['${base-path}/internal/server/**', '!$test']
          list-mode: lax
          allow: [paxosd$, paxosd/node, paxosd/rsm, paxosd/internal/server, paxosd/internal/storage/codec, paxosd/internal/logonce, paxosd/internal/engine/connlimit, paxosd/internal/verify/stage]
          deny: [{pkg: paxosd, desc: 'the server reaches the engine only through node'}]
        libraries:
          files: ['${base-path}/{client,rsm}/**', '!$test']
          list-mode: lax
          allow: [paxosd/rsm, paxosd/internal/storage/codec, paxosd/internal/logonce, paxosd/internal/reach, paxosd/internal/server/input]
          deny: [{pkg: paxosd, desc: 'a program that imports this must not get a node with it'}]
        rigs:
          files: ['$all', '!$test', '!${base-path}/internal/testing/**', '!${base-path}/node/machinetest/*']
          list-mode: lax
          deny: [{pkg: paxosd/internal/testing, desc: only tests use the rigs}]
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
