openapi: 3.0.3
info:
  title: paxosd
  version: '1'
  license: {name: MIT}
  description: |
    Replicated append-only lists, and locks, on Multi-Paxos. Any node takes any request.

    A body is read as JSON under any Content-Type, in UTF-8 or UTF-16. A field or query parameter
    that is unknown or repeated is refused. Limits: a value 1 MiB, a body 4 MiB, 10,000 values or
    ops, nesting 100, a name, owner or key 255 bytes.

    Past the token check, a reply names its cluster in the header Paxosd-Cluster, its node in
    Paxosd-Node, and the leader, if there is one, in Paxosd-Leader. HEAD works wherever GET does.
    Web pages of the origins in --allow-origin can use every route, by CORS.

    The routes under /peer/ are between nodes, and /ui is for people. Neither is described here.
servers:
  - url: /
security:
  - token: []
  - secret: []
  - {}
tags:
  - name: lists
  - name: locks
  - name: operating

paths:
  /append:
    post:
      operationId: append
      tags: [lists]
      summary: Append to the list "default"
      parameters:
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/tail'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Append'}
      responses:
        '200': {$ref: '#/components/responses/Appended'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/LengthMismatch'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /list:
    get:
      operationId: read
      tags: [lists]
      summary: Read the list "default"
      parameters:
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/tail'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/wait'
        - $ref: '#/components/parameters/consistency'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/List'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '410': {$ref: '#/components/responses/Trimmed'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /watch:
    get:
      operationId: watch
      tags: [lists]
      summary: Follow the list "default"
      parameters:
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/tail'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/cluster'
        - $ref: '#/components/parameters/accessToken'
        - $ref: '#/components/parameters/lastEventId'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Events'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '410': {$ref: '#/components/responses/Trimmed'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /lists/{name}/append:
    post:
      operationId: appendNamed
      tags: [lists]
      summary: Append to a named list
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/tail'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Append'}
      responses:
        '200': {$ref: '#/components/responses/Appended'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/LengthMismatch'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /lists/{name}:
    get:
      operationId: readNamed
      tags: [lists]
      summary: Read a named list
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/tail'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/wait'
        - $ref: '#/components/parameters/consistency'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/List'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '410': {$ref: '#/components/responses/Trimmed'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    delete:
      operationId: deleteList
      tags: [lists]
      summary: Drop all entries, the retention and the feed setting, and hide the list
      description: A later append goes on at the same length.
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Kept'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /lists/{name}/watch:
    get:
      operationId: watchNamed
      tags: [lists]
      summary: Follow a named list
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/tail'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/cluster'
        - $ref: '#/components/parameters/accessToken'
        - $ref: '#/components/parameters/lastEventId'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Events'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '410': {$ref: '#/components/responses/Trimmed'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /lists:
    get:
      operationId: listLists
      tags: [lists]
      summary: Give a page of the lists, by name
      parameters:
        - {name: size, in: query, description: Give each list's `bytes` too., schema: {type: boolean, default: false}}
        - $ref: '#/components/parameters/prefix'
        - $ref: '#/components/parameters/after'
        - $ref: '#/components/parameters/pageLimit'
        - $ref: '#/components/parameters/consistency'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Lists'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /lists/{name}/trim:
    post:
      operationId: trim
      tags: [lists]
      summary: Drop the entries below an index
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Trim'}
      responses:
        '200': {$ref: '#/components/responses/Kept'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/Refused'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /lists/{name}/retention:
    get:
      operationId: getRetention
      tags: [lists]
      summary: See which entries a list may drop
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/consistency'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Retention'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    put:
      operationId: setRetention
      tags: [lists]
      summary: Say which entries a list may drop
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Retention'}
      responses:
        '200': {$ref: '#/components/responses/Retention'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /lists/{name}/feed:
    get:
      operationId: getFeed
      tags: [lists]
      summary: See which lists a feed follows
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/consistency'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Feed'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
    put:
      operationId: setFeed
      tags: [lists]
      summary: Make a list a feed of the lists with a prefix, or a plain list again
      description: >-
        From then on, each value that is appended to such a list is also appended to the feed, in the same step, as
        `{"list":"order-17","index":3,"value":…}`. Entries of feeds are not copied, and a client's append to a feed gets 409.
        It takes the right trim on the feed, and read on all of the prefix. There can be 64 feeds, of which 8 can cover one name.
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Feed'}
      responses:
        '200': {$ref: '#/components/responses/Feed'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/Refused'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /txn:
    post:
      operationId: txn
      tags: [lists]
      summary: Append to and read several lists in one atomic step
      parameters:
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Txn'}
      responses:
        '200': {$ref: '#/components/responses/Txn'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/ConditionFailed'}
        '410': {$ref: '#/components/responses/Trimmed'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /export:
    get:
      operationId: exportLists
      tags: [lists]
      summary: Give lists as JSON Lines, all from one moment
      parameters:
        - $ref: '#/components/parameters/prefix'
        - $ref: '#/components/parameters/consistency'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Export'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /import:
    post:
      operationId: importLists
      tags: [lists]
      summary: Add to several lists what they lack of an export, in one atomic step
      description: >-
        Entries that a list has already are compared. If a list holds something else, the reply is 409 and nothing changes.
        No feed copies the entries. It takes the rights read and write, and trim to skip indexes, to set a retention
        or a feed, or to add to a list that a feed covers.
      parameters:
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Import'}
      responses:
        '200': {$ref: '#/components/responses/Imported'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/Refused'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /locks/{name}/lock:
    post:
      operationId: lock
      tags: [locks]
      summary: Take a lock
      description: >-
        A lock that is held is refused at once, even to its holder.
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Lease'}
      responses:
        '200': {$ref: '#/components/responses/Granted'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/LockConflict'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /locks/{name}/renew:
    post:
      operationId: renew
      tags: [locks]
      summary: Start a lease again
      description: >-
        Without a ttl, the lease keeps its length.
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Lease'}
      responses:
        '200': {$ref: '#/components/responses/OK'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/LockConflict'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}
        '507': {$ref: '#/components/responses/NoSpace'}

  /locks/{name}/unlock:
    post:
      operationId: unlock
      tags: [locks]
      summary: Free a lock
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/idempotencyKey'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Owner'}
      responses:
        '200': {$ref: '#/components/responses/OK'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/LockConflict'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '422': {$ref: '#/components/responses/KeyReused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /locks/{name}:
    get:
      operationId: inspectLock
      tags: [locks]
      summary: See who holds a lock
      parameters:
        - $ref: '#/components/parameters/name'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Lock'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /locks:
    get:
      operationId: listLocks
      tags: [locks]
      summary: Give a page of the held locks, by name
      parameters:
        - $ref: '#/components/parameters/prefix'
        - $ref: '#/components/parameters/after'
        - $ref: '#/components/parameters/pageLimit'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Locks'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /status:
    get:
      operationId: status
      tags: [operating]
      summary: See the cluster as this node does
      parameters:
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Status'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /members:
    get:
      operationId: listMembers
      tags: [operating]
      summary: List the members that this node knows
      parameters:
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Members'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '503': {$ref: '#/components/responses/Unavailable'}
    post:
      operationId: setMember
      tags: [operating]
      summary: Add a member, or change its address or weight
      description: >-
        A field that is left out stays as it is. A new member needs an address, and has
        weight 1 unless told otherwise.
      security: [{secret: []}, {}]
      parameters:
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      requestBody: {$ref: '#/components/requestBodies/Member'}
      responses:
        '200': {$ref: '#/components/responses/Members'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '408': {$ref: '#/components/responses/SlowBody'}
        '409': {$ref: '#/components/responses/Refused'}
        '413': {$ref: '#/components/responses/TooLarge'}
        '415': {$ref: '#/components/responses/UnsupportedEncoding'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /members/{id}:
    delete:
      operationId: removeMember
      tags: [operating]
      summary: Remove a member
      security: [{secret: []}, {}]
      parameters:
        - $ref: '#/components/parameters/id'
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/redirect'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Members'}
        '307': {$ref: '#/components/responses/Redirect'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404': {$ref: '#/components/responses/NoSuchMember'}
        '409': {$ref: '#/components/responses/Refused'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}
        '504': {$ref: '#/components/responses/Unknown'}

  /backup:
    get:
      operationId: backup
      tags: [operating]
      summary: Download a consistent, checksummed copy of the whole state
      security: [{secret: []}, {}]
      parameters:
        - $ref: '#/components/parameters/timeout'
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Backup'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '500': {$ref: '#/components/responses/Internal'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /debug/pprof/{profile}:
    get:
      operationId: profile
      tags: [operating]
      summary: Download one of Go's profiles
      security: [{secret: []}, {}]
      parameters:
        - name: profile
          in: path
          required: true
          schema: {type: string, enum: [profile, trace, heap, allocs, goroutine, threadcreate]}
        - name: seconds
          in: query
          description: How long to measure. The default is 30 for profile, 1 for trace, and the node's whole run for the others.
          schema: {type: integer, minimum: 1, maximum: 600}
        - name: debug
          in: query
          description: Above 0, the reply is text. Not with seconds.
          schema: {type: integer, minimum: 0, maximum: 2}
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200':
          description: The profile, for go tool pprof or go tool trace.
          content:
            application/octet-stream: {schema: {type: string, format: binary}}
            text/plain: {schema: {type: string}}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '404':
          description: 'not_found: there is no such profile.'
          content:
            application/json: {schema: {$ref: '#/components/schemas/Error'}}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /metrics:
    get:
      operationId: metrics
      tags: [operating]
      summary: Scrape the metrics
      parameters:
        - $ref: '#/components/parameters/clusterHeader'
      responses:
        '200': {$ref: '#/components/responses/Metrics'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '401': {$ref: '#/components/responses/Unauthorized'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '409': {$ref: '#/components/responses/OtherCluster'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /livez:
    get:
      operationId: livez
      tags: [operating]
      summary: Check that the node runs
      security: []
      responses:
        '200': {$ref: '#/components/responses/OK'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: livezHead
      tags: [operating]
      summary: Check that the node runs
      security: []
      responses:
        '200': {$ref: '#/components/responses/OK'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /readyz:
    get:
      operationId: readyz
      tags: [operating]
      summary: Check that this node can serve requests now, though a full disk may still refuse appends
      security: []
      responses:
        '200': {$ref: '#/components/responses/OK'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '503': {$ref: '#/components/responses/Unavailable'}
    head:
      operationId: readyzHead
      tags: [operating]
      summary: Check that this node can serve requests now, though a full disk may still refuse appends
      security: []
      responses:
        '200': {$ref: '#/components/responses/OK'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '403': {$ref: '#/components/responses/Forbidden'}
        '503': {$ref: '#/components/responses/Unavailable'}

  /openapi.yaml:
    get:
      operationId: openapi
      tags: [operating]
      summary: Get this document
      security: []
      responses:
        '200': {$ref: '#/components/responses/Document'}
        '400': {$ref: '#/components/responses/BadRequest'}
        '403': {$ref: '#/components/responses/Forbidden'}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: 'A client token, if the node has any. It may have only some of the rights read, write and trim, and only for names with a prefix.'}
    secret: {type: http, scheme: bearer, description: 'The cluster secret, if the node has one.'}

  parameters:
    name:
      name: name
      in: path
      required: true
      schema: {$ref: '#/components/schemas/Name'}
    id:
      name: id
      in: path
      required: true
      schema: {type: string}
    from:
      name: from
      in: query
      description: Start at this index. The default is the oldest entry that is kept.
      schema: {$ref: '#/components/schemas/Count'}
    tail:
      name: tail
      in: query
      description: Start this many entries before the end. It cannot go with `from`.
      schema: {$ref: '#/components/schemas/Count'}
    limit:
      name: limit
      in: query
      description: Give at most this many entries.
      schema: {$ref: '#/components/schemas/Count'}
    since:
      name: since
      in: query
      description: >-
        Start at the first entry appended at or after this log time, or up to a second earlier. It is
        in RFC 3339, or says how long ago, as in 10m. It cannot go with `from` or `tail`.
      schema: {type: string}
    wait:
      name: wait
      in: query
      description: With `from` or `since`, how long to wait for an entry if there is none yet. At most 10m.
      schema: {type: string}
    prefix:
      name: prefix
      in: query
      description: Give only the names that start so.
      schema: {type: string}
    after:
      name: after
      in: query
      description: Give only the names after this one, which is the `next` of the page before.
      schema: {type: string}
    pageLimit:
      name: limit
      in: query
      description: Give at most this many names. No page has more than 1,000.
      schema: {type: integer, format: int64, minimum: 1, default: 1000}
    cluster:
      name: cluster
      in: query
      description: The header Paxosd-Cluster, for a client that cannot send it.
      schema: {type: string}
    accessToken:
      name: access_token
      in: query
      description: A token that can do nothing but read, for a client that cannot send the header Authorization.
      schema: {type: string}
    clusterHeader:
      name: Paxosd-Cluster
      in: header
      description: Answer 409 if this is another cluster, as it is after a restore.
      schema: {type: string}
    consistency:
      name: consistency
      in: query
      description: >-
        A local read asks no other node, and may lack the newest entries. It gets `not_ready` from a node that is in dispute,
        contradicted, superseded or a duplicate.
      schema: {type: string, enum: [linearizable, local], default: linearizable}
    timeout:
      name: timeout
      in: query
      description: How long to wait for the cluster, with a unit. At most 10m.
      schema: {type: string, default: 5s}
    redirect:
      name: redirect
      in: query
      description: In leader mode, have a follower answer 307 and not forward the request.
      schema: {type: boolean, default: false}
    idempotencyKey:
      name: Idempotency-Key
      in: header
      description: The same key and request, on any node, takes effect once and gets the same reply.
      schema: {$ref: '#/components/schemas/Name'}
    lastEventId:
      name: Last-Event-ID
      in: header
      description: Start after this index. It overrides `from`, `tail` and `since`.
      schema: {type: integer, format: int64, minimum: -1}

  requestBodies:
    Append:
      required: true
      content:
        application/json:
          example: {value: 3}
          schema:
            oneOf:
              - type: object
                additionalProperties: false
                required: [value]
                properties:
                  value: {$ref: '#/components/schemas/Value'}
                  expect_length: {$ref: '#/components/schemas/Count'}
                  if: {$ref: '#/components/schemas/Conditions'}
              - type: object
                additionalProperties: false
                required: [values]
                properties:
                  values: {type: array, minItems: 1, maxItems: 10000, items: {$ref: '#/components/schemas/Value'}}
                  expect_length: {$ref: '#/components/schemas/Count'}
                  if: {$ref: '#/components/schemas/Conditions'}
    Txn:
      required: true
      content:
        application/json:
          example: {ops: [{op: append, list: a, value: 1}, {op: read, list: b}]}
          schema:
            type: object
            additionalProperties: false
            required: [ops]
            properties:
              if: {$ref: '#/components/schemas/Conditions'}
              ops:
                type: array
                description: At most 10,000 values and reads in all. An `expect_length` counts the appends before it.
                minItems: 1
                maxItems: 10000
                items:
                  oneOf:
                    - type: object
                      additionalProperties: false
                      required: [op, list, value]
                      properties:
                        op: {type: string, enum: [append]}
                        list: {$ref: '#/components/schemas/Name'}
                        value: {$ref: '#/components/schemas/Value'}
                        expect_length: {$ref: '#/components/schemas/Count'}
                    - type: object
                      additionalProperties: false
                      required: [op, list, values]
                      properties:
                        op: {type: string, enum: [append]}
                        list: {$ref: '#/components/schemas/Name'}
                        values: {type: array, minItems: 1, maxItems: 10000, items: {$ref: '#/components/schemas/Value'}}
                        expect_length: {$ref: '#/components/schemas/Count'}
                    - type: object
                      additionalProperties: false
                      required: [op, list]
                      properties:
                        op: {type: string, enum: [read]}
                        list: {$ref: '#/components/schemas/Name'}
                        from: {$ref: '#/components/schemas/Count'}
                        tail: {$ref: '#/components/schemas/Count'}
                        limit: {$ref: '#/components/schemas/Count'}
    Trim:
      required: true
      content:
        application/json:
          example: {before: 0}
          schema:
            type: object
            additionalProperties: false
            required: [before]
            properties:
              before: {$ref: '#/components/schemas/Count'}
    Retention:
      required: true
      content:
        application/json:
          example: {max_entries: 1000, max_age: 24h}
          schema: {$ref: '#/components/schemas/Retention'}
    Feed:
      required: true
      content:
        application/json:
          example: {prefix: order-}
          schema: {$ref: '#/components/schemas/Feed'}
    Import:
      required: true
      content:
        application/json:
          example: {parts: [{list: b, index: 0, values: [1, 2]}]}
          schema:
            type: object
            additionalProperties: false
            required: [parts]
            properties:
              check: {type: boolean, description: 'Write nothing, and answer as if the import had been made.'}
              parts:
                type: array
                minItems: 1
                maxItems: 10000
                description: At most one for each list, with 10,000 values in all.
                items:
                  type: object
                  additionalProperties: false
                  description: >-
                    Consecutive entries from `index` on. `first` and `length` go together, and describe the whole list.
                    `retention` and `feed` need them, and are set by the part that reaches `length`.
                  required: [list, index]
                  properties:
                    list: {$ref: '#/components/schemas/Name'}
                    index: {$ref: '#/components/schemas/Count'}
                    values: {type: array, maxItems: 10000, items: {$ref: '#/components/schemas/Value'}}
                    first: {$ref: '#/components/schemas/Count'}
                    length: {$ref: '#/components/schemas/Count'}
                    retention: {$ref: '#/components/schemas/Retention'}
                    feed: {$ref: '#/components/schemas/Feed'}
    Lease:
      required: true
      content:
        application/json:
          example: {owner: a, ttl: 30s}
          schema:
            type: object
            additionalProperties: false
            required: [owner]
            properties:
              owner: {$ref: '#/components/schemas/Name'}
              ttl: {type: string, description: 'The lease, with a unit. The lock frees itself after it unless renewed.'}
    Owner:
      required: true
      content:
        application/json:
          example: {owner: a}
          schema:
            type: object
            additionalProperties: false
            required: [owner]
            properties:
              owner: {$ref: '#/components/schemas/Name'}
    Member:
      x-go-name: MemberChange
      required: true
      content:
        application/json:
          example: {id: n4, address: '127.0.0.1:7704', weight: 0}
          schema:
            type: object
            additionalProperties: false
            required: [id]
            properties:
              id: {type: string}
              address: {type: string, description: 'HOST:PORT'}
              weight: {type: integer, minimum: 0}

  responses:
    Appended:
      description: >-
        The list as it was just after this append. Without `from` or `tail`, `list` holds the newest
        entries that fit in 1,000 entries and 1 MiB, and at least one.
      content:
        application/json:
          example: {index: 2, length: 3, slot: 7, from: 0, list: [1, 2, 3]}
          schema:
            type: object
            additionalProperties: false
            required: [index, length, slot, from, list]
            properties:
              index: {type: integer, format: int64, description: Of the first value that was appended.}
              length: {$ref: '#/components/schemas/Count'}
              slot: {$ref: '#/components/schemas/Slot'}
              from: {type: integer, format: int64, description: Of the first entry in `list`.}
              trimmed: {$ref: '#/components/schemas/Trimmed'}
              incomplete: {$ref: '#/components/schemas/Incomplete'}
              list: {type: array, items: {$ref: '#/components/schemas/Value'}}
    List:
      description: The entries asked for, streamed. A failure midway breaks the connection.
      content: {application/json: {schema: {$ref: '#/components/schemas/List'}}}
    Events:
      description: >-
        Server-sent events, with the index as `id` and the value as `data`. The stream ends when the
        node stops or is not ready, or a trim overtakes it; resume on any node with Last-Event-ID.
        With `Accept: text/event-stream`, a stream that ends at once takes the place of a 503.
      content: {text/event-stream: {schema: {type: string}}}
    Txn:
      x-go-name: TxnReply
      description: A result for each op, in order. A read sees the appends before it.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [slot, results]
            properties:
              slot: {$ref: '#/components/schemas/Slot'}
              results:
                type: array
                items:
                  oneOf:
                    - $ref: '#/components/schemas/List'
                    - type: object
                      additionalProperties: false
                      required: [index, length]
                      properties:
                        index: {$ref: '#/components/schemas/Count'}
                        length: {$ref: '#/components/schemas/Count'}
    Kept:
      description: The list has the entries from index `first` up to `length`.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [first, length]
            properties:
              first: {$ref: '#/components/schemas/Count'}
              length: {$ref: '#/components/schemas/Count'}
    Retention:
      description: The list's retention.
      content: {application/json: {schema: {$ref: '#/components/schemas/Retention'}}}
    Feed:
      description: The list's feed setting.
      content: {application/json: {schema: {$ref: '#/components/schemas/Feed'}}}
    Lists:
      description: A page of the lists.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [lists, next]
            properties:
              next: {$ref: '#/components/schemas/Next'}
              lists:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [name, first, length]
                  properties:
                    name: {$ref: '#/components/schemas/Name'}
                    first: {$ref: '#/components/schemas/Count'}
                    length: {$ref: '#/components/schemas/Count'}
                    bytes: {type: integer, format: int64, minimum: 0, description: Roughly the room that the list takes on this node.}
                    feed: {$ref: '#/components/schemas/Feed'}
    Locks:
      description: A page of the held locks.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [locks, next]
            properties:
              next: {$ref: '#/components/schemas/Next'}
              locks:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [name, owner, token]
                  properties:
                    name: {$ref: '#/components/schemas/Name'}
                    owner: {$ref: '#/components/schemas/Name'}
                    token: {$ref: '#/components/schemas/Token'}
    OK:
      description: All is well.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status]
            properties:
              status: {type: string, enum: [ok]}
    Granted:
      description: The caller holds the lock.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status, token]
            properties:
              status: {type: string, enum: [ok]}
              token: {$ref: '#/components/schemas/Token'}
    Lock:
      description: The lock's state. `by` and `token` are there when it is locked.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status]
            properties:
              status: {type: string, enum: [free, locked]}
              by: {type: string}
              token: {$ref: '#/components/schemas/Token'}
    Status:
      description: This node's view. It asks no other node.
      content: {application/json: {schema: {$ref: '#/components/schemas/Status'}}}
    Members:
      description: The membership.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [members]
            properties:
              members: {type: array, items: {$ref: '#/components/schemas/Member'}}
    Export:
      description: >-
        A file for `paxosd import`. Each list has a line with `list`, `first`, `length` and any `retention` and `feed`, and then
        a line with `list`, `index` and `value` for each entry. The first line is {"export":"begin"}, and only a whole reply
        ends with {"export":"end"}. A failure midway breaks the connection.
      content: {application/x-ndjson: {schema: {type: string}}}
    Imported:
      description: What the import found and did.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [added, present, dropped, changed]
            properties:
              added: {type: integer, format: int64, description: Entries that were new.}
              present: {type: integer, format: int64, description: Entries that were there already.}
              dropped: {type: integer, format: int64, description: 'Entries that a retention has dropped, and so could not be compared.'}
              changed: {type: integer, format: int64, description: 'Lists that got entries, a length or a setting.'}
    Backup:
      description: A file for `paxosd restore`. A failure midway breaks the connection.
      content: {application/octet-stream: {schema: {type: string, format: binary}}}
    Metrics:
      description: Metrics in the Prometheus exposition format.
      content: {text/plain: {schema: {type: string}}}
    Document:
      description: This document.
      content: {application/yaml: {schema: {type: object}}}
    Redirect:
      x-go-name: RedirectReply
      description: Send the same request to the leader.
      headers:
        Location: {required: true, schema: {type: string}}
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [leader, location]
            properties:
              leader: {type: string}
              location: {type: string}
    BadRequest:
      description: The request is malformed. The message gives the cause and a correct example.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Unauthorized:
      description: The token or secret is wrong or missing.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Forbidden:
      description: The token lacks the right, or the name is outside its prefix; or the request came from a web page whose origin is not allowed.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    NoSuchMember:
      description: There is no member of that name.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    SlowBody:
      description: The body took too long to arrive.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    LengthMismatch:
      description: The list does not have `expect_length` entries. It has `length`. Or a condition is false, or the list is a feed.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    ConditionFailed:
      description: A condition is false, an op expects another length, or an op appends to a feed. Nothing has happened.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    OtherCluster:
      description: This is not the cluster in Paxosd-Cluster. Any other 409 can be this one too.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Trimmed:
      x-go-name: TrimmedReply
      description: Entries that were asked for have been dropped. The list now starts at `first`.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    LockConflict:
      description: The lock is held, or the caller is not its holder. `status` and `by` give its state.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Refused:
      description: The change of members would be unsafe, the trim is past the list's `length`, there would be too many feeds, or a list holds something other than what is imported.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    TooLarge:
      description: A value, the body, or the number of values or ops is over its limit.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    UnsupportedEncoding:
      description: The body is compressed.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    KeyReused:
      description: The Idempotency-Key was used for another request.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Internal:
      description: The node failed, and changed nothing.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Unavailable:
      description: The node cannot serve this now, and changed nothing. Try again, or try another node.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    Unknown:
      description: The request may have taken effect, or may yet. Send it again with the same Idempotency-Key.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    NoSpace:
      description: A member's disk is nearly full, and nothing was changed. The message names the members. Writes resume once there is room.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}

  schemas:
    Value:
      description: Any JSON value. It comes back as it was sent, less white space between tokens.
      nullable: true
    Name: {type: string, minLength: 1, maxLength: 255, description: 'Up to 255 bytes of UTF-8, with no control character.'}
    Count: {type: integer, format: int64, minimum: 0}
    Slot: {type: integer, format: int64, minimum: 0, description: 'A position in the Paxos log, shared by the requests that were chosen together.'}
    Token: {type: integer, format: int64, minimum: 1, description: 'A fencing token, higher than that of every earlier grant.'}
    Next: {type: string, nullable: true, description: 'The `after` of the next page, or null if this is the last.'}
    Trimmed: {type: boolean, description: 'The write took effect, but `list` lacks entries that were asked for. Those that it has are consecutive, from `from` on.'}
    Incomplete: {type: string, description: 'With `trimmed`, `list` lacks its last entries. This is the cause, as the code of an error, such as trimmed, busy or stopped. A transaction with an idempotency key never has it.'}
    Retention:
      type: object
      additionalProperties: false
      description: An entry is dropped, within seconds, once it is outside either bound. One left out is no bound.
      properties:
        max_entries: {type: integer, format: int64, minimum: 1}
        max_age: {type: string, description: 'With a unit, as in 24h.'}
    Feed:
      type: object
      additionalProperties: false
      description: Without `prefix`, the list is a plain one.
      properties:
        prefix: {type: string, maxLength: 255, description: 'The feed follows the lists whose names start with this text, which is no pattern. An empty one covers all.'}
    Conditions:
      type: array
      maxItems: 100
      description: All are judged in the same step as the write. If one is false, nothing happens.
      items:
        oneOf:
          - type: object
            additionalProperties: false
            description: This grant still has the lock.
            required: [lock, token]
            properties:
              lock: {$ref: '#/components/schemas/Name'}
              token: {$ref: '#/components/schemas/Token'}
          - type: object
            additionalProperties: false
            description: The list has this length.
            required: [list, length]
            properties:
              list: {$ref: '#/components/schemas/Name'}
              length: {$ref: '#/components/schemas/Count'}
    List:
      type: object
      additionalProperties: false
      required: [from, length, list]
      properties:
        from: {type: integer, format: int64, description: The index of the first entry in `list`.}
        length: {type: integer, format: int64, description: Of the whole list.}
        trimmed: {$ref: '#/components/schemas/Trimmed'}
        incomplete: {$ref: '#/components/schemas/Incomplete'}
        list: {type: array, items: {$ref: '#/components/schemas/Value'}}
    Member:
      type: object
      additionalProperties: false
      required: [id, address, weight]
      properties:
        id: {type: string}
        address: {type: string}
        weight: {type: integer, minimum: 0, description: 0 is a replica that does not vote.}
        vacant: {type: boolean, description: The seat waits for a node of this name to join.}
    Status:
      type: object
      additionalProperties: false
      required: [id, cluster, format, mode, leader, leader_address, ballot, applied_slot, ready, waiting, members, peers, recent, commands, conflicts]
      properties:
        id: {type: string}
        cluster: {type: string, description: Empty until the cluster has formed.}
        format: {type: integer, description: 'Of what the cluster stores and sends. It rises once every member supports the next. 0 on a damaged node.'}
        mode: {type: string, enum: [leaderless, leader]}
        leader: {type: string, nullable: true}
        leader_address: {type: string, nullable: true}
        ballot: {type: string}
        applied_slot: {$ref: '#/components/schemas/Slot'}
        ready: {type: boolean}
        no_space: {type: string, description: Why appends are refused for lack of disk space. Absent while they are not.}
        waiting:
          type: string
          nullable: true
          description: >-
            What a node that is not ready waits for. It begins with `duplicate` if another copy of the node runs, and with
            `in dispute` if its state differs from a peer's and no quorum is seen to share it.
        members: {type: array, items: {$ref: '#/components/schemas/Member'}}
        peers:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, address, reachable, applied_slot, lag, format]
            properties:
              id: {type: string}
              address: {type: string}
              reachable: {type: boolean}
              applied_slot: {$ref: '#/components/schemas/Slot'}
              lag: {type: integer, format: int64, description: Slots behind this node.}
              format: {type: integer, description: 'The newest that it supports, or 0 until it has been heard.'}
              standing: {type: string, description: 'Why it counts towards no quorum, if it does not: starting, stalled, in_doubt, contradicted or superseded. A duplicate is silent, so only its own `waiting` tells of it.'}
              trouble: {type: string, description: 'Why messages do not get through, if that is known.'}
        recent:
          type: array
          description: The slots that were applied last, oldest first.
          items:
            type: object
            additionalProperties: false
            required: [slot, origin, commands]
            properties:
              slot: {$ref: '#/components/schemas/Slot'}
              origin: {type: string, description: 'The node whose batch this was, or came first; empty for a no-op.'}
              commands: {type: integer}
        commands: {type: integer, format: int64, description: Applied since the node started.}
        conflicts: {type: integer, format: int64, description: Met since the node started.}
    Error:
      type: object
      additionalProperties: false
      required: [error]
      properties:
        length: {type: integer, format: int64, description: 'With length_mismatch or a refused trim, the length that the list had.'}
        first: {type: integer, format: int64, description: 'With trimmed, the index of the oldest entry that is kept.'}
        condition: {type: integer, description: 'With condition_failed, the place of the first false one, from 0.'}
        op: {type: integer, description: 'With length_mismatch in a transaction, the place of the op, from 0.'}
        found:
          type: object
          additionalProperties: false
          description: With condition_failed, the list's length or the lock's state.
          properties:
            length: {$ref: '#/components/schemas/Count'}
            status: {type: string, enum: [free, locked]}
            by: {type: string}
            token: {$ref: '#/components/schemas/Token'}
        status: {type: string, enum: [free, locked], description: 'With locked and not_holder, the state of the lock.'}
        by: {type: string, description: The holder of the lock.}
        error:
          type: object
          additionalProperties: false
          required: [code, message, outcome]
          properties:
            code:
              type: string
              enum:
                [bad_request, unauthorized, forbidden, not_found, no_such_member, method_not_allowed, slow_body,
                 length_mismatch, locked, not_holder, refused, condition_failed, other_cluster, trimmed, too_large,
                 unsupported_encoding, key_reused, internal, no_quorum, not_ready, timeout, busy, stopped, upgrading, unknown, no_space]
            message: {type: string, description: For people. Its wording may change.}
            outcome:
              type: string
              enum: [rejected, unknown]
              description: With `rejected`, this attempt did not and never will take effect.
