/* Sizes, state and quorums. README.md explains the sizes, which come from the table in ./check. */

/* OLD, NEW, LOSSES and MOVES are rows of hexadecimal digits, one for each node.
   Only the first DOUBTERS nodes are ever in doubt. */
#define Digit(row, length, n) ((row >> 4 * (length - 1 - (n))) & 15)
#define Bit(n)      (1 << (n))
#define Has(set, n) (((set) >> (n)) & 1)

/* A ballot is a name: 0 for none, then one for each proposer, then ATTEMPTS for the
   recalls of each node. Its place in the order is kept apart, in rank, so that a
   new ballot can fall anywhere among the old ones. */
#define CALM           (PROPOSERS + 1)   /* the proposer of calm.pml */
#define ATTEMPTS       5                 /* three after faults, and two in the calm */
#define Attempt(x, k)  (CALM + (x) * ATTEMPTS + (k))
#define BALLOTS        (CALM + DOUBTERS * ATTEMPTS)
#define Less(a, b)     (rank[a] < rank[b])
byte rank[BALLOTS + 1];
byte ballots;                            /* how many have a rank */

/* An entry of a recalls vector is an era and a ballot. The era is 1 after the change
   of membership. It comes first, because the new members may never have heard of a
   high recall in the old membership, and so may answer a lower one after it. */
int laterEra;                            /* the set of recalls whose era is 1 */
#define Era(b)        Has(laterEra, b)
#define Earlier(a, b) (Era(a) < Era(b) || Era(a) == Era(b) && Less(a, b))

/* A value is 0 for none, a proposer's number for its own value, or CHANGE. */
#define CHANGE 9
typedef Vote { byte ballot; byte value }

typedef Directory {
  byte promised;
  byte trimmed;
  byte applied;
  Vote votes[SLOTS];
  byte recalls[DOUBTERS]
}

/* A collector gathers promises for a proposer, or answers for a recall. */
#define COLLECTORS  (CALM + DOUBTERS)
#define TermOf(p)   ((p) - 1)
#define RecallOf(x) (CALM + (x))
typedef Collector {
  Vote reported[SLOTS];                  /* the highest vote reported in each slot */
  byte recalls[DOUBTERS]                 /* the latest entry reported for each node */
}
Collector collector[COLLECTORS];

/* All that concerns one node is here, also what others know of it, so that sortNodes can swap nodes. */
typedef Node {
  Directory dir;
  byte inDoubt;
  byte from[COLLECTORS];                 /* for each collector, From of its promise; 0 if none counts */
  byte soundTo;                          /* the collectors that it last answered while sound */
  byte counted[SLOTS];                   /* the ballots for which a learner may count its vote */
  byte below                             /* the slots that it could have hidden from a read */
}
Node node[NODES];

#define Held(n, s)     node[n].dir.votes[(s) - 1]
#define Reported(c, s) collector[c].reported[(s) - 1]
#define Counted(n, s)  node[n].counted[(s) - 1]
#define OwnEntry(n)    ((n) < DOUBTERS -> node[n].dir.recalls[(n) % DOUBTERS] : 0)

/* What the best-informed learner knows. Any node may learn it, at any later time. */
byte chosen[SLOTS];
byte known;                              /* the slots through this one are chosen */
#define Chosen(s) chosen[(s) - 1]

/* Membership 0 has the weights OLD. If slot 1 holds CHANGE, membership 1, with the
   weights NEW, governs from slot 1 + ALPHA. A set of nodes has a bit for each. */
#define Weight(m, n)     ((m) -> Digit(NEW, NODES, n) : Digit(OLD, NODES, n))
#define MembersAt(s)     (Chosen(1) == CHANGE && (s) > ALPHA)
#define FirstSlotOf(m)   ((m) -> 1 + ALPHA : 1)
#define AppliedChange(n) (Chosen(1) == CHANGE && node[n].dir.applied >= 1)
#define Quorum(m, set)   isQuorum[(m) * Bit(NODES) + (set)]
hidden byte isQuorum[64];
hidden byte voters[2];

/* Scratch for use within one step. It is no part of the state. */
hidden byte each, other, slot, group, weight, total, era, highest, start;

/* Members.Quorum, worked out once for every set. */
inline weighQuorums() {
  for (era : 0 .. 1) {
    for (group : 0 .. Bit(NODES) - 1) {
      weight = 0; total = 0; voters[era] = 0;
      for (each : 0 .. NODES - 1) {
        total = total + Weight(era, each);
        weight = weight + Has(group, each) * Weight(era, each);
        voters[era] = voters[era] | (Weight(era, each) > 0) << each
      }
      /* Two sets that each hold more than half of the weight share a member. */
      Quorum(era, group) = (Rule(more_than_half) -> 2 * weight > total : 2 * weight >= total)
    }
  }
}

/* The set of the nodes n for which is(a, n) holds. */
#define Those(is, a)   (One(is, a, 0) | One(is, a, 1) | One(is, a, 2) | One(is, a, 3) | One(is, a, 4))
#define One(is, a, n)  ((n < NODES && is(a, n % NODES)) << n)

#define setVote(vote, b, v) vote.ballot = b; vote.value = v

/* Gives ballot b a place in the order, and moves up those at or above that place. */
inline rankBallot(b, place) {
  for (other : 1 .. BALLOTS) { rank[other] = rank[other] + (rank[other] >= place) }
  rank[b] = place;
  ballots++
}
