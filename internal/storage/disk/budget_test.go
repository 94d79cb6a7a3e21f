package disk

import "testing"

func TestABudgetLeavesRoomForEverything(t *testing.T) {
	for _, limit := range []int{256, 1024, 20_000, 1 << 20} {
		if b := share(limit); b.Tables < 64 || b.Connections < 128 || 2*b.Tables+b.Connections > limit {
			t.Errorf("%d gives %+v", limit, b)
		}
	}
}
