package sim

import (
	"math/bits"
	"math/rand/v2"
	"time"
)

// rng is the only source of chance in a run.
type rng struct{ random *rand.Rand }

func (d rng) chance(p float64) bool { return p > 0 && d.random.Float64() < p }

// upTo is uniform in [0, limit].
func (d rng) upTo(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return time.Duration(d.random.Int64N(int64(limit) + 1))
}

// around is uniform between half of mean and one and a half times it.
func (d rng) around(mean time.Duration) time.Duration { return mean/2 + d.upTo(mean) }

// spread makes each doubling between low and high about as likely as the next.
func (d rng) spread(low, high time.Duration) time.Duration {
	from := low << d.random.IntN(bits.Len64(uint64(high/low)))
	return from + d.upTo(min(from, high-from))
}

// fork gives a source whose use does not disturb this one.
func (d rng) fork() *rand.Rand { return rand.New(rand.NewPCG(d.random.Uint64(), d.random.Uint64())) }

func pick[T any](d rng, choices ...T) T { return choices[d.random.IntN(len(choices))] }

func shuffled[T any](d rng, items []T) []T {
	out := make([]T, len(items))
	for i, j := range d.random.Perm(len(items)) {
		out[i] = items[j]
	}
	return out
}
