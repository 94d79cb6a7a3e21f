/* acceptor/acceptor.go. The guards say whether acceptor n answers; a refusal changes nothing. */

/* An acceptor in doubt may have forgotten a higher promise, or a vote that it must report. */
#define Serves(n, rule) (!node[n].inDoubt || !Rule(rule))

/* A promise is to refuse every lower ballot. */
#define Allows(n, b, rule) (!Less(b, node[n].dir.promised) || !Rule(rule))

/* Acceptor.Prepare. The promise starts above the trimmed slots, so that "I forgot
   my vote" cannot be read as "I did not vote". */
#define Promises(n, b) (Serves(n, doubt_no_prepare) && Allows(n, b, prepare_refuses_lower))
#define PromiseFrom(n, asked) \
  (Rule(promise_says_from) && node[n].dir.trimmed >= (asked) -> node[n].dir.trimmed + 1 : (asked))
inline prepare(n, b) {
  node[n].dir.promised = b
}

/* Acceptor.Accept */
#define Votes(n, b, s) (Serves(n, doubt_no_accept) && Allows(n, b, accept_refuses_lower) && (s) > node[n].dir.trimmed)
inline accept(n, b, s, v) {
  /* A vote is a promise too, or a lower ballot could overwrite it. */
  if
  :: Rule(vote_is_promise) -> promiseAtLeast(n, b)
  :: else
  fi;
  setVote(Held(n, s), b, v)
}

/* Acceptor.Probe: whether n would answer with a slot below s. A trimmed slot may have held a vote. */
#define ProbesBelow(n, s) (Serves(n, doubt_no_probe) && \
  (node[n].dir.trimmed < (s) || !Rule(probe_counts_trimmed)) && NoVoteFrom(n, s))
#define NoVoteFrom(n, s) (NoVote(n, s) && NoVote(n, s + 1) && NoVote(n, s + 2))
#define NoVote(n, s)     (s > SLOTS || !Held(n, s).ballot)

/* Acceptor.Trim, through the applied slot. */
inline trim(n) {
  node[n].dir.trimmed = node[n].dir.applied;
  for (slot : 1 .. node[n].dir.trimmed) { setVote(Held(n, slot), 0, 0) }
}

inline promiseAtLeast(n, b) {
  if
  :: Less(node[n].dir.promised, b) -> node[n].dir.promised = b
  :: else
  fi
}
