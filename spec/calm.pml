/* The check that no state is stuck. From any state, the faults stop, the proposers and
   the old messages are gone, and every new message arrives. At most two attempts
   each must then make every node sound, and one more ballot must fill every slot.
   Nothing is learned but from a node that has applied it, or from new votes. */

hidden byte not_stuck, up, patient, peer, later, turn;

/* "up" is the set of the nodes that take part. While one stays down, progress is
   promised only if the sound ones among them are a quorum. */
#define Sound(set, n) (Has(set, n) && !node[n].inDoubt)
inline calm() {
  catchUp();
  hearHeartbeats();
  if
  :: up == Bit(NODES) - 1 || Quorum(0, Those(Sound, up)) && Quorum(1, Those(Sound, up)) ->
     recallAll();
     fillSlots();
     assert(not_stuck)
  :: else
  fi
}

inline catchUp() {
  Next(CALM) = 1;
  for (peer : 0 .. NODES - 1) {
    Next(CALM) = (Has(up, peer) && First(peer) > Next(CALM) -> First(peer) : Next(CALM))
  }
  for (peer : 0 .. NODES - 1) { node[peer].dir.applied = Next(CALM) - 1 }
}

/* A node falls into doubt again when a peer knows of a later recall of its own than it
   does. Otherwise that peer's vector would keep its promises from counting, for ever. */
inline hearHeartbeats() {
  for (patient : 0 .. DOUBTERS - 1) {
    for (peer : 0 .. NODES - 1) {
      if
      :: Rule(doubt_again) && Has(up, peer) && Earlier(OwnEntry(patient), node[peer].dir.recalls[patient]) ->
         node[patient].inDoubt = true
      :: else
      fi
    }
  }
}

/* An answer does not count while its sender's own entry is out of date. So the first
   attempts may fail, but each mends that entry, and the second attempts must succeed. */
#define ShowsLaterEra(x, n) (Has(up, n) && Era(node[n].dir.recalls[x]))
inline recallAll() {
  for (turn : ATTEMPTS - 1 .. ATTEMPTS) {
    for (patient : 0 .. DOUBTERS - 1) {
      if
      :: Has(up, patient) && node[patient].inDoubt -> recall(patient)
      :: else
      fi
    }
  }
  not_stuck = Those(Sound, up) == up
}

/* The node has heard the highest ballot, and the era of its entry at each peer. */
inline recall(x) {
  later = AppliedChange(x) || Those(ShowsLaterEra, x);
  endRecall(x);
  beginRecall(x, Attempt(x, turn), ballots + 1, later);
  for (peer : 0 .. NODES - 1) {
    if
    :: Has(up, peer) && peer != x && Answers(peer, x, attempt[x]) ->
       answer(peer, x, attempt[x]);
       onAnswer(x, peer)
    :: else
    fi
  }
  if
  :: Done(x) -> takeUp(x)
  :: else
  fi
}

/* Every voter that is up must count, not just a quorum, or it would be of no use when another fails. */
hidden byte filling, wanted;
inline fillSlots() {
  rankBallot(CALM, ballots + 1);
  for (filling : Next(CALM) .. SLOTS) {
    wanted = up & voters[MembersAt(filling)];
    for (peer : 0 .. NODES - 1) {
      if
      :: Has(wanted, peer) && Promises(peer, CALM) ->
         prepare(peer, CALM);
         collect(TermOf(CALM), peer, filling, proposer_vectors)
      :: else
      fi
    }
    not_stuck = not_stuck && (Those(Counts, CALM) & wanted) == wanted;
    propose(CALM, CALM);
    for (peer : 0 .. NODES - 1) {
      if
      :: Has(wanted, peer) && Votes(peer, CALM, filling) ->
         accept(peer, CALM, filling, Proposed(CALM, filling));
         onAccepted(peer, CALM, filling)
      :: else -> not_stuck = not_stuck && !Has(wanted, peer)
      fi
    }
    count(filling);
    not_stuck = not_stuck && Chosen(filling)
  }
}
