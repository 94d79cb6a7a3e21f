/* proposer/proposer.go. Proposer p has the one ballot p. It is no node, so it stands
   for a voter, a member of weight 0 or an outsider alike. An Accept that it has sent
   stays in the network for ever. */

typedef Term {
  byte next;                             /* the next slot to propose in */
  byte proposed[SLOTS]
}
Term terms[CALM];
#define Next(p)        terms[TermOf(p)].next
#define Proposed(p, s) terms[TermOf(p)].proposed[(s) - 1]

/* Beyond ALPHA slots, the membership could still change. */
#define MayUseNext(p) (Next(p) <= SLOTS && (Next(p) <= known + ALPHA || !Rule(alpha)))

/* Proposer.OnPromise, and the same for a recall: collector c takes what n reports
   when it is asked about the slots from "asked" on. */
inline collect(c, n, asked, vectorsRule) {
  start = PromiseFrom(n, asked);
  for (slot : start .. SLOTS) {
    if
    :: Less(Reported(c, slot).ballot, Held(n, slot).ballot) ->
       setVote(Reported(c, slot), Held(n, slot).ballot, Held(n, slot).value)
    :: else
    fi
  }
  /* A promise that its sender gave before a recall may be one that it has forgotten.
     So it does not count once any promise tells of that recall, whichever comes first. */
  for (other : 0 .. DOUBTERS - 1) {
    if
    :: Earlier(collector[c].recalls[other], node[n].dir.recalls[other]) ->
       collector[c].recalls[other] = node[n].dir.recalls[other];
       if
       :: Rule(vectorsRule) -> discount(c, other)
       :: else
       fi
    :: else
    fi
  }
  if
  :: Rule(vectorsRule) && n < DOUBTERS && Earlier(OwnEntry(n), collector[c].recalls[n % DOUBTERS])
  :: else -> node[n].from[c] = start
  fi
}

inline discount(c, n) {
  node[n].from[c] = 0;
  node[n].soundTo = node[n].soundTo & ~Bit(c)
}

inline clearCollector(c) {
  for (each : 0 .. NODES - 1) { discount(c, each) }
  for (slot : 1 .. SLOTS) { setVote(Reported(c, slot), 0, 0) }
  for (other : 0 .. DOUBTERS - 1) { collector[c].recalls[other] = 0 }
}

/* Promise.Covers */
#define Covers(c, n, s) (node[n].from[c] && node[n].from[c] <= (s))

/* A promise from before the slot's membership began does not count. Its sender may
   have forgotten it, in a recall that this membership never heard of. */
#define Counts(p, n) (Covers(TermOf(p), n, Next(p)) && \
  (node[n].from[TermOf(p)] >= FirstSlotOf(MembersAt(Next(p))) || !Rule(ask_each_membership)))

/* term.prepared. Each membership that the ballot meets needs a quorum of its own. */
#define Prepared(p) (Quorum(MembersAt(Next(p)), Those(Counts, p)) || \
  !Rule(quorum_per_membership) && Next(p) > 1 && Proposed(p, 1))

/* Proposer.pick and Proposer.propose. A reported vote may be chosen already, so it comes before all else. */
inline propose(p, own) {
  if
  :: Rule(adopt_highest) && Reported(TermOf(p), Next(p)).ballot ->
     Proposed(p, Next(p)) = Reported(TermOf(p), Next(p)).value
  :: else -> Proposed(p, Next(p)) = own
  fi;
  printf("proposer %d proposes %d in slot %d\n", p, Proposed(p, Next(p)), Next(p));
  advance(p)
}

/* Moves on to the next slot, and clears what is of no more use. */
inline advance(p) {
  setVote(Reported(TermOf(p), Next(p)), 0, 0);
  Next(p)++;
  if
  :: Next(p) > SLOTS -> clearCollector(TermOf(p))
  :: else
  fi
}
