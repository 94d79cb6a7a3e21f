package logonce

import (
	"bytes"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAServerLogsEachCauseOnceInAWhileAndEveryPanic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var text bytes.Buffer
		log := ForServer(slog.New(slog.NewTextHandler(&text, nil)))
		for round := 1; round <= 2; round++ {
			for i := range 1000 {
				log.Print("http: TLS handshake error from 10.0.0.1:" + strconv.Itoa(40000+i) + ": EOF")
				log.Print("http: TLS handshake error from host" + strconv.Itoa(i))
			}
			log.Print("http: panic serving")
			for words, want := range map[string]int{"EOF": 1, "from host": maxCauses - 1, "panic": 1} {
				if got := strings.Count(text.String(), words); got != round*want {
					t.Errorf("%q is there %d times, want %d", words, got, round*want)
				}
			}
			time.Sleep(repeatAfter)
		}
	})
}

func TestALimiterIgnoresAPortButNoPartOfAnAddress(t *testing.T) {
	var l Limiter
	for _, host := range []string{"10.0.0.10", "10.0.0.11", "[fd00::10]", "[fd00::11]", "[fd00:22::11]"} {
		if !l.First(host+":40001 refused") || l.First(host+":40002 refused") {
			t.Errorf("%s is not reported exactly once", host)
		}
	}
}
