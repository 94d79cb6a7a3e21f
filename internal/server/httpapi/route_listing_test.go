package httpapi

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestListsComeByNameInPages(t *testing.T) {
	s := newSite(t, Config{})
	for _, name := range []string{"b", "a%2F2", "a%2F1", "%3Cb%3E"} {
		s.do("POST /lists/"+name+"/append", `{"value":1}`)
	}
	s.do("POST /txn", `{"ops":[{"op":"read","list":"only read"}]}`)
	s.do("POST /lists/refused/append", `{"value":1,"expect_length":1}`)
	row := func(name string) string { return `{"name":"` + name + `","first":0,"length":1}` }
	s.do("GET /lists?limit=2", "").is(`{"lists":[` + row("<b>") + "," + row("a/1") + `],"next":"a/1"}`)
	s.do("GET /lists?limit=2&after=a/1", "").is(`{"lists":[` + row("a/2") + "," + row("b") + `],"next":null}`)
	s.do("GET /lists?prefix=a/&after=a/1", "").is(`{"lists":[` + row("a/2") + `],"next":null}`)
	s.do("GET /lists?prefix=c&after=", "").is(`{"lists":[],"next":null}`)
}

func TestNoPageIsLongerThanTheBound(t *testing.T) {
	s, ops := newSite(t, Config{}), make([]string, maxPage+1)
	for i := range ops {
		ops[i] = fmt.Sprintf(`{"op":"append","list":"%04d","value":1}`, i)
	}
	s.do("POST /txn", `{"ops":[`+strings.Join(ops, ",")+`]}`)
	for _, target := range []string{"/lists", "/lists?limit=5000"} {
		s.do("GET "+target, "").has(http.StatusOK, `"next":"0999"`)
	}
}

func TestOnlyLocksThatAreHeldAreListed(t *testing.T) {
	s := newSite(t, Config{})
	for _, c := range [][2]string{{"a", `"ttl":"1m",`}, {"b", ""}, {"c", `"ttl":"1m",`}, {"d", `"ttl":"1h",`}, {"e", ""}} {
		s.do("POST /locks/"+c[0]+"/lock", `{`+c[1]+`"owner":"x"}`)
	}
	s.do("POST /locks/e/unlock", `{"owner":"x"}`)
	s.do("GET /locks?limit=1", "").is(`{"locks":[{"name":"a","owner":"x","token":1}],"next":"a"}`)
	s.fake.pass(time.Minute)
	s.do("GET /locks?limit=1", "").is(`{"locks":[{"name":"b","owner":"x","token":2}],"next":"b"}`)
	s.do("GET /locks?after=b", "").is(`{"locks":[{"name":"d","owner":"x","token":4}],"next":null}`)
}

func TestLocksAreListedByPrefix(t *testing.T) {
	s := newSite(t, Config{})
	for _, name := range []string{"a", "b1", "b2", "c"} {
		s.do("POST /locks/"+name+"/lock", `{"owner":"x"}`)
	}
	s.do("GET /locks?prefix=b&limit=1", "").is(`{"locks":[{"name":"b1","owner":"x","token":2}],"next":"b1"}`)
	s.do("GET /locks?prefix=b&after=b1", "").is(`{"locks":[{"name":"b2","owner":"x","token":3}],"next":null}`)
	s.do("GET /locks?consistency=local", "").rejects(badRequest, "unknown query parameter")
}
