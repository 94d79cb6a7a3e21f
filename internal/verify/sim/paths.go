package sim

import (
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/life"
)

// A path is a fault, or something rare in the protocol, that a run may reach.
type path int

const (
	messageLost path = iota
	messageCut
	messageRepeated
	messageHeldUp
	endedInSync
	stoppedByDisk
	outbidInPhase1
	outbidInPhase2
	slotLost
	voteAdopted
	noopChosen
	chosenTwice
	batched
	bundled
	voteTold
	promisePaged
	logFetched
	checkpointed
	snapshotInstalled
	snapshotFailed
	transferResumed
	logTransferred
	relayed
	handedOver
	membershipChanged
	changeRefused
	readmitted
	foundersGone
	formatRose
	inDoubt
	recalled
	trusted
	restored
	healed
	superseded
	witnessed
	unwitnessed
	contradicted
	rejected
	refusedGrowth
	outcomeUnknown
	retriedAfterEffect
	trimmedByClient
	droppedByCount
	droppedByAge
	lengthHeld
	lengthFailed
	tokenHeld
	tokenFailed
	readAfterTrim
	readTrimmed
	watchServed
	watchMoved
	watchOvertaken
	feedCopied
	feedCopiedTxn
	feedCopiedAfterUpgrade
	feedBeforeFormat3
	feedRefusedAppend
	feedTrimmed
	feedEnded
	feedReadAfterSnapshot

	firstFault                           // and then one for each of faults
	firstEdge  = firstFault + faultCount // and then one for each edge of a node's life
	pathCount  = firstEdge + path(len(life.Edges))
)

const faultCount = 31

var pathNames = [firstFault]string{
	messageLost:        "message lost",
	messageCut:         "message stopped by a partition",
	messageRepeated:    "message repeated",
	messageHeldUp:      "message held up",
	endedInSync:        "node ended inside a sync",
	stoppedByDisk:      "node stopped by its disk",
	outbidInPhase1:     "outbid in phase 1",
	outbidInPhase2:     "outbid in phase 2",
	slotLost:           "slot lost to another value",
	voteAdopted:        "rival's value finished",
	noopChosen:         "no-op chosen",
	chosenTwice:        "value chosen in two slots",
	batched:            "batch of several requests",
	bundled:            "several batches in a slot",
	voteTold:           "vote told to another learner",
	promisePaged:       "promise cut into pages",
	logFetched:         "page of the log sent",
	checkpointed:       "checkpoint",
	snapshotInstalled:  "snapshot installed",
	snapshotFailed:     "snapshot failed",
	transferResumed:    "transfer resumed",
	logTransferred:     "log sent after a snapshot",
	relayed:            "another node's value passed on",
	handedOver:         "lead handed over",
	membershipChanged:  "membership changed",
	changeRefused:      "membership change refused",
	readmitted:         "wiped node readmitted",
	foundersGone:       "membership with no founder",
	formatRose:         "format raised",
	inDoubt:            "start in doubt",
	recalled:           "doubt ended by a recall",
	trusted:            "wait overruled by trust",
	restored:           "cluster founded on a backup",
	healed:             "damage set aside",
	superseded:         "second cluster stopped",
	witnessed:          "rollback or clone shown up",
	unwitnessed:        "loss that no witness could tell",
	contradicted:       "node contradicted",
	rejected:           "request rejected",
	refusedGrowth:      "request refused for lack of room",
	outcomeUnknown:     "request of unknown outcome",
	retriedAfterEffect: "request retried after it took effect",
	trimmedByClient:    "entries trimmed",
	droppedByCount:     "entries dropped by count",
	droppedByAge:       "entries dropped by age",
	lengthHeld:         "condition on a length held",
	lengthFailed:       "condition on a length failed",
	tokenHeld:          "condition on a token held",
	tokenFailed:        "condition on a lost token failed",
	readAfterTrim:      "read of a trimmed list",
	readTrimmed:        "read told of a trim",
	watchServed:        "watcher given entries",
	watchMoved:         "watcher resumed elsewhere",
	watchOvertaken:     "watcher told of a trim",

	feedCopied:             "append copied to a feed",
	feedCopiedTxn:          "transaction copied to a feed",
	feedCopiedAfterUpgrade: "feed filled after an upgrade",
	feedBeforeFormat3:      "feed refused before format 3",
	feedRefusedAppend:      "append to a feed refused",
	feedTrimmed:            "feed trimmed",
	feedEnded:              "feed unset or deleted",
	feedReadAfterSnapshot:  "feed read after a snapshot",
}

// paths counts how often each fault and rare path was reached.
type paths [pathCount]int

func (p *paths) count(which path, reached bool) {
	if reached {
		p[which]++
	}
}

// addStatus adds the counters in the last status of a process.
func (p *paths) addStatus(s *handler.Status) {
	if s != nil {
		p[outbidInPhase1] += int(s.PrepareConflicts)
		p[outbidInPhase2] += int(s.AcceptConflicts)
		p[slotLost] += int(s.SlotConflicts)
		p[checkpointed] += int(s.Checkpoints)
		p[snapshotInstalled] += int(s.Snapshots)
	}
}
