/* learner/learner.go and learner/reads.go, and the three checks of safety. One learner
   stands for all: it hears of every vote that any learner could count, at once. */

hidden byte one_value, value_kept, read_sees_writes, bidder;

/* Learner.OnAccepted */
inline onAccepted(n, b, s) {
  Counted(n, s) = Counted(n, s) | Bit(b)
}

/* Learner.OnVotes with recall.Cast, for the votes that n could report once it has
   finished a recall. A vote that was taken up was not cast, and could complete a quorum
   for a ballot that has lost. Every such vote is below its holder's own entry. */
inline onVotes(n) {
  for (slot : 1 .. SLOTS) {
    bidder = Held(n, slot).ballot;
    if
    :: bidder && (!Less(bidder, OwnEntry(n)) || !Rule(taken_up_is_not_cast)) ->
       onAccepted(n, bidder, slot)
    :: else
    fi
  }
}

/* Learner.count. A value is chosen when a quorum has voted for it under one ballot.
   Between two ballots for one value, another value may have a vote that outranks the first. */
#define VotedForBidder(s, n) (Has(Counted(n, s), bidder) || !Rule(one_ballot) && VotedAlike(s, n))
#define VotedAlike(s, n)     (Has(Counted(n, s), 1) && Proposed(1, s) == Proposed(bidder, s))
inline count(s) {
  for (bidder : 1 .. CALM) {
    if
    :: Proposed(bidder, s) && Proposed(bidder, s) != Chosen(s) && Quorum(MembersAt(s), Those(VotedForBidder, s)) ->
       printf("  %d is chosen in slot %d\n", Proposed(bidder, s), s);
#if Check(ONE_VALUE)
       one_value = !Chosen(s);
       assert(one_value);
#endif
       Chosen(s) = Proposed(bidder, s)
    :: else
    fi
  }
  /* More votes for the chosen value can tell nothing new, so they are left out of the state. */
  for (bidder : 1 .. CALM) {
    if
    :: Chosen(s) && Proposed(bidder, s) == Chosen(s) ->
       for (each : 0 .. NODES - 1) { Counted(each, s) = Counted(each, s) & ~Bit(bidder) }
    :: else
    fi
  }
}

/* A further proposer, above all ballots, must adopt the chosen value from whichever
   quorum it asks now. This finds a second value with one proposer fewer. The worst quorum
   has the acceptors that would mislead it, and those whose votes the highest of them outranks. */
#define Tells(n, s)    (!node[n].inDoubt && node[n].dir.trimmed < (s))
#define Misleads(n, s) (Tells(n, s) && Held(n, s).value != Chosen(s))
#define Outranked(s, n) (Misleads(n, s) || Tells(n, s) && Less(Held(n, s).ballot, highest))
inline checkKept(s) {
  highest = 0;
  for (each : 0 .. NODES - 1) {
    if
    :: Misleads(each, s) && Less(highest, Held(each, s).ballot) -> highest = Held(each, s).ballot
    :: else
    fi
  }
  value_kept = !Quorum(MembersAt(s), Those(Outranked, s));
  assert(value_kept)
}

/* round.below. The worst read begins just when slot s is acknowledged, at a node whose
   first unapplied slot is s. It keeps every answer that is below s, whenever given, and
   must never have a quorum of them. */
#define Below(s, n) Has(node[n].below, s)
inline checkRead(s) {
  /* Only a quorum of the slot's own membership is sure to hold one of its votes. */
  era = Rule(read_membership) && MembersAt(s);
  for (each : 0 .. NODES - 1) {
    node[each].below = node[each].below | (Has(voters[era], each) && ProbesBelow(each, s)) << s
  }
  read_sees_writes = !(Rule(read_quorum) -> Quorum(era, Those(Below, s)) : Those(Below, s));
  assert(read_sees_writes)
}

/* Learner.Next. Votes are weighed only when the membership of their slot is known. */
inline learn() {
  for (slot : 1 .. SLOTS) {
    if
    :: slot <= known + ALPHA ->
       count(slot);
       known = known + (slot == known + 1 && Chosen(slot))
    :: else
    fi
  }
}

inline checkChosen() {
  for (slot : 1 .. known) {
#if Check(VALUE_KEPT)
    checkKept(slot);
#endif
#if Check(READ_SEES_WRITES)
    checkRead(slot);
#endif
    skip
  }
}
