package sample

import "testing"

func TestRange(t *testing.T) {
	var r Range
	if r.Set(0, 5); !r.Has(0) || r.Has(9) {
		t.Fail()
	}
}

func TestSum(t *testing.T) {
	if Sum(10, 1, 2) != 3 {
		t.Fail()
	}
}
