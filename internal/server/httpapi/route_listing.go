package httpapi

import (
	"cmp"
	"iter"

	"paxosd/internal/server/listjson"
	"paxosd/rsm"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

// beginPage gives the most names that the page may hold, and narrows the query's prefix to what the caller may see.
func (c *call) beginPage() (size int, err error) {
	if c.query.limit == 0 {
		return 0, badRequest.errorf("limit must be 1 or more here; for example ?limit=100")
	}
	c.query.prefix, err = c.allowedPrefix()
	return int(min(c.query.limit, maxPage)), err
}

// page makes a row of each of the first size items. If there are more items, next is the name in the last row.
func page[Item, Row any](all iter.Seq2[string, Item], size int, describe func(string, Item) Row) (rows []Row, next *string) {
	rows = []Row{}
	var last string
	for name, item := range all {
		if len(rows) == size {
			return rows, &last
		}
		rows, last = append(rows, describe(name, item)), name
	}
	return rows, nil
}

// encodePage encodes what read gives as the whole reply. A page must be of one moment, so it cannot be read a chunk
// at a time. It may take a megabyte, so it counts against the quota of held bytes.
func (c *call) encodePage(read func() any) error {
	c.api.beginRead()
	defer c.api.endRead()
	err := c.encode(read())
	if err == nil {
		err = c.hold(len(c.out))
	}
	if err != nil {
		c.releaseChunk()
	}
	return err
}

type listRow struct {
	Name   string  `json:"name"`
	First  uint64  `json:"first"`
	Length uint64  `json:"length"`
	Bytes  *uint64 `json:"bytes,omitempty"`

	Feed listjson.Feed `json:"feed,omitzero"`
}

func (c *call) lists() error {
	size, err := c.beginPage()
	if err != nil {
		return err
	}
	return c.read(func(view rsm.View) error {
		return c.encodePage(func() any {
			feeds := list.Feeds(view)
			rows, next := page(list.All(view, c.query.prefix, c.query.after), size, func(name string, info list.Info) listRow {
				row := listRow{Name: name, First: info.First, Length: info.Length, Feed: listjson.FeedOf(feeds, name)}
				if c.query.size {
					row.Bytes = new(list.Size(view, name))
				}
				return row
			})
			return struct {
				Lists []listRow `json:"lists"`
				Next  *string   `json:"next"`
			}{rows, next}
		})
	})
}

type lockRow struct {
	Name  string `json:"name"`
	Owner string `json:"owner"`
	Token uint64 `json:"token"`
}

// locks lists the locks that are held. Only a command in the log can end a lease. So if a lease on the page seems to
// be over, locks proposes a sweep, and then reads the page again.
func (c *call) locks() error {
	size, err := c.beginPage()
	if err = cmp.Or(err, c.api.needFormat(2, "a listing of locks")); err != nil {
		return err
	}
	ctx, cancel := c.wait()
	defer cancel()
	now, prefix, after := c.api.node.Time(), c.query.prefix, c.query.after
	var ended string // the first lock on the page whose lease seems to be over
	read := func(view rsm.View) error {
		ended = ""
		return c.encodePage(func() any {
			rows, next := page(lock.All(view, prefix, after), size, func(name string, state lock.State) lockRow {
				if ended == "" && state.Expired(now) {
					ended = name
				}
				return lockRow{name, state.Owner, state.Token}
			})
			return struct {
				Locks []lockRow `json:"locks"`
				Next  *string   `json:"next"`
			}{rows, next}
		})
	}
	err = c.api.node.Read(ctx, read)
	// If the same lock is still there after its sweep, its lease is not over by log time, and the loop ends.
	for swept := ""; err == nil && ended > swept; {
		swept = ended
		if _, err = c.api.node.Invoke(ctx, lock.Sweep(ended)); err == nil {
			err = c.api.node.ReadLocal(read)
		}
	}
	return err
}
