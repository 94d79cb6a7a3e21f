/* paxosd's protocol: Multi-Paxos with weights, a change of membership, reads, and the
   recall by which a node in doubt becomes sound. This file says what can happen next;
   the others hold the rules. Run it with ./check.

   There are no channels. A request that has been sent may arrive at any later step, again
   and again, or never. Its reply is collected in that same step, or lost. A reply that
   comes late is modelled by a collector that acts late. */

#include "rules.pml"
#include "state.pml"
#include "acceptor.pml"
#include "proposer.pml"
#include "learner.pml"
#include "recall.pml"
#include "faults.pml"
#include "calm.pml"

/* The arguments of a step, chosen among those for which a condition holds. */
byte who, which;
#define AnyWho(ok)      if :: ok(1) -> who = 1 :: ok(2) -> who = 2 :: ok(3) -> who = 3 fi
#define AnyWhich(ok, w) if :: ok(w, 1) -> which = 1 :: ok(w, 2) -> which = 2 :: ok(w, 3) -> which = 3 fi; who = w
#define AnyPair(ok, w)  if :: AnyWhich(ok, w) :: AnyWhich(ok, w + 1) :: AnyWhich(ok, w + 2) fi

/* ---- An acceptor's steps ---- */

#define Voter(m) Has(voters[m], self)

/* A Prepare whose promise is lost is left out: it only makes the acceptor refuse more. */
#define PrepareArrives(p) (p <= PROPOSERS && MayUseNext(p) && Voter(MembersAt(Next(p))) && \
  Promises(self, p) && (LATE || !Counts(p, self)))

#define AcceptArrives(p, s) (p <= PROPOSERS && s <= SLOTS && Proposed(p, s) && Voter(MembersAt(s)) && \
  Votes(self, p, s) && Held(self, s).ballot != p)

/* If LATE, a Recall may reach a peer long after its attempt has ended. */
#define RecallArrives(x, k) (x < DOUBTERS && x != self && rank[Attempt(x, k)] && Answers(self, x, Attempt(x, k)) && \
  (Voter(0) || Voter(1) && ChangeProposed) && (LATE || attempt[x] == Attempt(x, k) && HasNews(x)))
#define ChangeProposed (Proposed(1, 1) == CHANGE || Proposed(2, 1) == CHANGE || Proposed(PROPOSERS, 1) == CHANGE)
#define HasNews(x)     (!Heard(x, self) || !WasSound(x, self) && !node[self].inDoubt)

inline acceptorStep() {
  if
  :: AnyWho(PrepareArrives);
     d_step {
       printf("node %d promises ballot %d\n", self, who);
       prepare(self, who);
       collect(TermOf(who), self, Next(who), proposer_vectors);
       skip
     }
  :: AnyPair(AcceptArrives, 1);
     d_step {
       printf("node %d votes for ballot %d in slot %d\n", self, who, which);
       accept(self, who, which, Proposed(who, which));
       onAccepted(self, who, which)
     }
  :: AnyPair(RecallArrives, 0);
     if
     :: d_step {
          attempt[who] == Attempt(who, which) ->
          printf("node %d answers recall %d\n", self, attempt[who]);
          answer(self, who, attempt[who]);
          onAnswer(who, self)
        }
     :: d_step {
          LATE ->
          printf("node %d answers recall %d, and the answer is lost\n", self, Attempt(who, which));
          answer(self, who, Attempt(who, which))
        }
     fi
  :: d_step {
       TRIMS && node[self].dir.trimmed < known ->
       node[self].dir.applied = (node[self].dir.applied > node[self].dir.trimmed -> node[self].dir.applied : First(self));
       trim(self);
       printf("node %d trims through slot %d\n", self, node[self].dir.trimmed)
     }
  fi
}

/* ---- A proposer's steps ---- */

#define MayPropose(p) (p <= PROPOSERS && MayUseNext(p) && Prepared(p))
#define MayLearn(p)   (p <= PROPOSERS && Next(p) <= known && Next(p) < SLOTS)

inline proposerStep() {
  if
  :: AnyWho(MayPropose);
     if
     :: which = who
     :: OLD != NEW && Next(who) == 1 -> which = CHANGE
     fi;
     d_step { propose(who, which); skip }
  :: AnyWho(MayLearn);
     d_step { printf("proposer %d learns slot %d\n", who, Next(who)); advance(who); skip }
  fi
}

/* ---- The steps of a node that can be in doubt ---- */

#define MayCopy(k) (COPIES && losses[self] < k && k <= Digit(LOSSES, DOUBTERS, self))

/* Twins differ only in name. Of two with the same faults to come, the first is the first in doubt. */
#define Twins(a, b) (Weight(0, a) == Weight(0, b) && Weight(1, a) == Weight(1, b))
#define InTurn(x) (x == 0 || Doubts(x) || Doubts(x - 1) || !Twins(x - 1, x) || \
  MovesLeft(x - 1) != MovesLeft(x) || LossesLeft(x - 1) != LossesLeft(x))

/* A peer may have shown the node an attempt of its own in the later era. */
#define HadLaterEra(x) (laterEra >> Attempt(x, 1) & Bit(ATTEMPTS) - 1)

/* A recall's ballot may take any place above the node's own promise, which may have been
   put back. (Below it, its own acceptor refuses, and nothing is sent.) To find a long
   counter-example sooner, a switch may give PLACES: a digit for each attempt, as they begin. */
#ifdef PLACES
#define MayTake(place) (ballots < PROPOSERS + PLACED && place == Digit(PLACES, PLACED, ballots - PROPOSERS))
#else
#define MayTake(place) true
#endif

inline doubterStep() {
  if
  :: d_step { MovesLeft(self) && InTurn(self) -> move(self); skip }
  :: d_step { LossesLeft(self) && InTurn(self) && MayLose(self) -> lose(self); skip }
  :: AnyWho(MayCopy);
     d_step {
       printf("node %d is copied for its loss %d\n", self, who);
       copyDirectory(Copy(self, who), node[self].dir);
       skip
     }
  :: d_step {
       node[self].inDoubt && node[self].dir.applied < known ->
       node[self].dir.applied++;
       printf("node %d applies slot %d\n", self, node[self].dir.applied)
     }
  :: node[self].inDoubt && !attempt[self] ->
     select (who : 1 .. ballots + 1);
     if
     :: which = AppliedChange(self)
     :: HadLaterEra(self) -> which = 1
     fi;
     d_step {
       if
       :: MayTake(who) && (who > rank[node[self].dir.promised] || !Rule(own_answer)) ->
          beginRecall(self, Attempt(self, Doubts(self)), who, which)
       :: else
       fi;
       skip
     }
  :: d_step { attempt[self] && Done(self) -> takeUp(self); skip }
  fi
}

/* ---- After every step ---- */

/* Keeping the twins that are never in doubt sorted stores one state in place of all its renamings. */
hidden byte unsorted;
inline sortNodes() {
  each = DOUBTERS;
  do
  :: each + 1 >= NODES -> break
  :: each + 1 < NODES ->
     c_code { unsorted = memcmp(&now.node[each], &now.node[each + 1], sizeof now.node[0]) < 0; };
     if
     :: Twins(each, each + 1) && unsorted ->
        printf("  nodes %d and %d swap names\n", each, each + 1);
        c_code { struct Node n = now.node[each]; now.node[each] = now.node[each + 1]; now.node[each + 1] = n; };
        each = DOUBTERS
     :: else -> each++
     fi
  od
}

bool proposerFirst;                      /* unless LATE, a proposer that can propose does so at once */

inline afterStep() {
  learn();
  checkChosen();
  trackLosses();
  sortNodes();
  proposerFirst = !LATE && (MayPropose(1) || MayPropose(2) || MayPropose(3));
  who = 0;
  which = 0
}

/* The calm is tried from every state, with all nodes up and with the last one down.
   It is undone each time, so it adds no state. */
c_code { State beforeCalm; }
inline calmStep() {
  d_step {
    for (which : 0 .. 1) {
      c_code { memcpy(&beforeCalm, &now, vsize); };
      up = Bit(NODES - which) - 1;
      printf("a calm begins, with %d down\n", which);
      calm();
      c_code { memcpy(&now, &beforeCalm, vsize); }
    }
    which = 0
  }
}

#define Forever(step) end: do :: atomic { step(); d_step { afterStep() } } od

proctype acceptor(byte self) provided (!proposerFirst) { Forever(acceptorStep) }
proctype doubter(byte self)  provided (!proposerFirst) { Forever(doubterStep) }
proctype proposers()                                   { Forever(proposerStep) }

init {
  atomic {
    d_step {
      weighQuorums();
      for (bidder : 1 .. PROPOSERS) { rankBallot(bidder, bidder); Next(bidder) = 1 }
      skip
    }
    for (who : 0 .. NODES - 1) { run acceptor(who) }
    for (who : 0 .. DOUBTERS - 1) { run doubter(who) }
    run proposers();
    who = 0
  }
#if Check(NOT_STUCK)
  do :: calmStep() od
#endif
}
