/* Moves and losses, and the assumption that limits the losses. */

byte moves[DOUBTERS], losses[DOUBTERS];  /* how many a node has had */
#define Doubts(x)     (moves[x] + losses[x])
#define MovesLeft(x)  (Digit(MOVES, DOUBTERS, x) - moves[x])
#define LossesLeft(x) (Digit(LOSSES, DOUBTERS, x) - losses[x])

/* A node's k-th loss puts back Copy(x, k). That is the directory's first state unless
   COPIES allows it to be taken at any moment before the loss. */
#define MAX_LOSSES 2
hidden Directory firstState;
#if COPIES
Directory copies[DOUBTERS * MAX_LOSSES];
#define Copy(x, k) copies[(x) * MAX_LOSSES + (k) - 1]
#else
#define Copy(x, k) firstState
#endif

/* The assumption. The nodes that have lost something and not finished a recall are no
   quorum of any membership. Nor are those that were in that state at any time during
   one running attempt of such a node: its answers may date from all those times. */
byte lost;
byte lostDuring[DOUBTERS];
#define MayLose(x) (NoQuorum(lost | Bit(x)) && \
  (!Rule(losses_add_up) || Spares(0, x) && Spares(1, x) && Spares(2, x)))
#define Spares(y, x)  (y >= DOUBTERS || y == x || NoQuorum(lostDuring[y % DOUBTERS] | Bit(x)))
#define NoQuorum(set) (!Quorum(0, set) && !Quorum(1, set))

inline trackLosses() {
  for (other : 0 .. DOUBTERS - 1) {
    lost = lost & ~(!node[other].inDoubt << other);
    lostDuring[other] = (attempt[other] && Has(lost, other) -> lostDuring[other] | lost : 0)
  }
}

inline copyDirectory(to, original) {
  to.promised = original.promised;
  to.trimmed = original.trimmed;
  to.applied = original.applied;
  for (slot : 0 .. SLOTS - 1) { setVote(to.votes[slot], original.votes[slot].ballot, original.votes[slot].value) }
  for (other : 0 .. DOUBTERS - 1) { to.recalls[other] = original.recalls[other] }
}

/* The node starts again, in doubt. If it was in doubt already, this gives up its attempt. */
inline fallIntoDoubt(x) {
  node[x].inDoubt = true;
  endRecall(x)
}

inline move(x) {
  printf("node %d is moved\n", x);
  moves[x]++;
  fallIntoDoubt(x)
}

inline lose(x) {
  printf("node %d is put back\n", x);
  losses[x]++;
  lost = lost | Bit(x);
  copyDirectory(node[x].dir, Copy(x, losses[x]));
  copyDirectory(Copy(x, losses[x]), firstState);
  fallIntoDoubt(x)
}
