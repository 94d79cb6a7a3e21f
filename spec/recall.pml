/* internal/engine/recall: how a node in doubt becomes sound. */

byte attempt[DOUBTERS];                  /* the ballot of a node's running recall; 0 if none */
#define First(x) (node[x].dir.applied + 1)

/* Acceptor.Answer: whether n, sound or not, answers the recall b of node x.
   - Refusing a ballot below the promise forces the recall above every ballot that has won
     phase 1, so that no more votes can join one that x has lost.
   - Refusing a recall that is earlier than the entry keeps each finished recall later than
     the one before, also when x has forgotten the later era. */
#define Answers(n, x, b) (Allows(n, b, recall_refuses_lower) && \
  (!Earlier(b, node[n].dir.recalls[x]) || !Rule(entry_never_falls)))

inline answer(n, x, b) {
  /* Without the promise, n could still join a vote that x has lost, after telling x of none.
     That holds for an acceptor in doubt too: its own recall may end below this one. */
  if
  :: (node[n].inDoubt -> Rule(doubt_promises) : Rule(sound_promises)) -> promiseAtLeast(n, b)
  :: else
  fi;
  node[n].dir.recalls[x] = b
}

/* Recall.OnAnswer */
inline onAnswer(x, n) {
  collect(RecallOf(x), n, 1, recall_vectors);
  node[n].soundTo = node[n].soundTo & ~Bit(RecallOf(x)) | (!node[n].inDoubt && node[n].from[RecallOf(x)]) << RecallOf(x)
}

/* New, and the first Recall.Ask. A random boot number makes b new even after a loss.
   Otherwise an answer to the old recall, still on its way, would count for the new one. */
inline beginRecall(x, b, place, later) {
  if
  :: !Rule(fresh_ballot) && rank[Attempt(x, 1)] -> attempt[x] = Attempt(x, 1)
  :: else ->
     attempt[x] = b;
     rankBallot(b, place);
     laterEra = laterEra | (Rule(entry_has_era) && later) << b
  fi;
  printf("node %d begins recall %d, in era %d, at place %d among the ballots\n", x, attempt[x], Era(attempt[x]), rank[attempt[x]]);
  /* Its own acceptor answers first, so that its own entry is its latest attempt. An
     earlier attempt that it gave up might otherwise stay there, and outrank the next. */
  if
  :: Answers(x, x, attempt[x]) -> answer(x, x, attempt[x]); onAnswer(x, x)
  :: else
  fi
}

inline endRecall(x) {
  attempt[x] = 0;
  if
  :: Rule(fresh_ballot) -> clearCollector(RecallOf(x))
  :: else
  fi
}

/* Recall.heard. An answer that starts above the first unapplied slot may leave out the very vote that x needs. */
#define Heard(x, n) (Rule(complete_answers) -> Covers(RecallOf(x), n, First(x)) : node[n].from[RecallOf(x)] > 0)

/* Recall.Memberships. x may have voted in any membership that governs a slot it has not applied.
   That includes one that begins after its first such slot, and one whose change it has forgotten. */
#define OldMatters(x) (!AppliedChange(x) || First(x) < FirstSlotOf(1))
#define NewMatters(x) (AppliedChange(x) -> Rule(applied_memberships) || !OldMatters(x) : \
  Rule(named_memberships) && First(x) == 1 && Reported(RecallOf(x), 1).value == CHANGE)

/* A quorum of sound others shares a sound voter with every quorum that x was in. An
   acceptor in doubt may have lost the same vote as x, so its answer helps only when all
   are heard: some voter of every quorum has lost nothing. Each way is needed for progress,
   the first when a voter is down, and the second when too many are in doubt. */
#define Enough(x, m) (Rule(quorum_is_enough) && Quorum(m, Those(HeardSound, x)) || \
  Rule(all_are_enough) && (voters[m] & ~Bit(x) & ~Those(Heard, x)) == 0)
#define HeardSound(x, n) (Heard(x, n) && (WasSound(x, n) || !Rule(sound_quorum) && n != x))
#define WasSound(x, n)   Has(node[n].soundTo, RecallOf(x))

/* Recall.Missing gives nobody. An attempt from before the change was applied could be
   earlier than a recall that x has finished and forgotten, so it is never done. */
#define Done(x) ((Heard(x, x) || !Rule(own_answer)) && \
  (Era(attempt[x]) >= AppliedChange(x) || !Rule(entry_has_era)) && \
  (!OldMatters(x) || Enough(x, 0)) && (!NewMatters(x) || Enough(x, 1)))

/* Acceptor.TakeUp */
inline takeUp(x) {
  printf("node %d is sound\n", x);
  /* It has asked nobody about the applied slots, so it must never say "no vote" of one. */
  if
  :: Rule(trim_applied) -> trim(x)
  :: else
  fi;
  /* The highest reported vote stands in for any that x has lost. */
  for (slot : First(x) .. SLOTS) {
    if
    :: Rule(take_up) && Less(Held(x, slot).ballot, Reported(RecallOf(x), slot).ballot) ->
       setVote(Held(x, slot), Reported(RecallOf(x), slot).ballot, Reported(RecallOf(x), slot).value)
    :: else
    fi
  }
  promiseAtLeast(x, attempt[x]);
  /* x may have been the only one in some quorum to know of another node's recall. */
  for (other : 0 .. DOUBTERS - 1) {
    if
    :: Rule(merge_vectors) && Earlier(node[x].dir.recalls[other], collector[RecallOf(x)].recalls[other]) ->
       node[x].dir.recalls[other] = collector[RecallOf(x)].recalls[other]
    :: else
    fi
  }
  node[x].inDoubt = false;
  endRecall(x);
  onVotes(x)
}
