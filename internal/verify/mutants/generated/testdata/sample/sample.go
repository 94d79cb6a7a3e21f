// Package sample has code with tests that miss some of it.
package sample

type Range struct{ Low, High int }

func (r *Range) Set(low, high int) { r.Low, r.High = low, high }

func (r Range) Has(n int) bool { return r.Low <= n && n < r.High }

func Sum(limit int, numbers ...int) (sum int) {
	for _, n := range numbers {
		if sum += n; sum == 13 {
			return 0
		}
	}
	return min(sum, limit)
}
