/* The switches. -DWITHOUT=name removes one rule, and the model must then fail.
   The reason for each rule is where Rule(name) is used. */

/* Paxos */
#define prepare_refuses_lower   1
#define accept_refuses_lower    2
#define vote_is_promise         3
#define adopt_highest           4
#define more_than_half          5
#define one_ballot              6
#define promise_says_from       7
#define alpha                   8
#define quorum_per_membership   9

/* Reads */
#define read_quorum            10
#define read_membership        11
#define probe_counts_trimmed   12

/* A node in doubt */
#define doubt_no_prepare       13
#define doubt_no_accept        14
#define doubt_no_probe         15
#define fresh_ballot           16

/* Answering a recall */
#define recall_refuses_lower   17
#define sound_promises         18
#define doubt_promises         19
#define entry_never_falls      20

/* Counting promises and answers */
#define proposer_vectors       21
#define recall_vectors         22
#define ask_each_membership    23
#define entry_has_era          24

/* Finishing a recall */
#define own_answer             25
#define complete_answers       26
#define sound_quorum           27
#define quorum_is_enough       28
#define all_are_enough         29
#define applied_memberships    30
#define named_memberships      31
#define trim_applied           32
#define take_up                33
#define merge_vectors          34
#define taken_up_is_not_cast   35
#define doubt_again            36

/* Not a rule but a part of the assumption; see MayLose. */
#define losses_add_up          37

/* Release 65dfdcc lacked all of these. */
#define new_rules              38

#ifndef WITHOUT
#define Rule(r) true
#elif WITHOUT == new_rules
#define Rule(r) (r != doubt_promises && r != proposer_vectors && r != recall_vectors && \
  r != ask_each_membership && r != quorum_is_enough && r != named_memberships && r != taken_up_is_not_cast)
#elif WITHOUT > 0
#define Rule(r) (r != WITHOUT)
#else
#error "WITHOUT names no rule"
#endif

/* The checks. -DONLY=NAME leaves out the others, so that a switch fails by the expected one. */
#define ONE_VALUE        1
#define VALUE_KEPT       2
#define READ_SEES_WRITES 3
#define NOT_STUCK        4

#ifdef ONLY
#define Check(name) (name == ONLY)
#else
#define Check(name) 1
#endif
