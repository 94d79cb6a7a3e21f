package client

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
)

// exportEnd is how every whole export ends.
const exportEnd = "\n" + `{"export":"end"}` + "\n"

// Export writes the lists whose names begin with prefix to w as JSON Lines, all from one moment.
// An export that breaks off is not asked for again, since the rest would be of another moment.
// Export then fails, and what it has written lacks the last line. An error of w is returned as it is.
func (c *Client) Export(ctx context.Context, prefix string, w io.Writer) error {
	path := "/export"
	if prefix != "" {
		path += "?prefix=" + url.QueryEscape(prefix)
	}
	reply, err := c.send(ctx, request{method: http.MethodGet, path: path, stream: true})
	if err != nil {
		return err
	}
	defer reply.Close()
	// A proxy may end a broken reply as if it were whole.
	var last tailWriter
	if _, err := io.Copy(io.MultiWriter(w, &last), namedBody{reply}); err != nil {
		return err
	}
	if string(last) != exportEnd {
		return reply.badReply(errors.New("it lacks the last line of an export"))
	}
	return nil
}

// A tailWriter keeps the last len(exportEnd) bytes that were written to it.
type tailWriter []byte

func (t *tailWriter) Write(p []byte) (int, error) {
	both := append(*t, p[max(len(p)-len(exportEnd), 0):]...)
	*t = both[max(len(both)-len(exportEnd), 0):]
	return len(p), nil
}

// An ImportPart is consecutive entries of one list, as an export has them.
type ImportPart struct {
	List string
	// Index is the index of the first value.
	Index  uint64
	Values []json.RawMessage
	// Outline describes the whole list, and must be sent with each of the list's parts. It is nil if only the
	// entries are known.
	Outline *Outline
}

// An Outline is all that an exported list has apart from its entries. Retention and Feed take effect with the list's
// last part, the one whose values reach Length.
type Outline struct {
	First, Length uint64
	Retention     Retention
	// Feed is nil for a plain list.
	Feed *Feed
}

// An ImportResult counts what [Client.Import] found and did.
type ImportResult struct {
	// Added counts the entries that were new.
	Added uint64 `json:"added"`
	// Present counts the entries that were there already, with the same values.
	Present uint64 `json:"present"`
	// Dropped counts the entries that could not be compared, because their list's retention has dropped them.
	Dropped uint64 `json:"dropped"`
	// Changed counts the lists that got entries, a length or a setting.
	Changed uint64 `json:"changed"`
}

type partBody struct {
	List      exactName         `json:"list"`
	Index     uint64            `json:"index"`
	Values    []json.RawMessage `json:"values,omitempty"`
	First     *uint64           `json:"first,omitempty"`
	Length    *uint64           `json:"length,omitempty"`
	Retention retentionBody     `json:"retention,omitzero"`
	Feed      feedBody          `json:"feed,omitzero"`
}

// Import appends the entries of each part that its list does not have yet, all in one atomic step. So it is safe to
// repeat. No feed copies the entries. If a list holds something else, nothing happens, and the error has the code
// "refused". A call takes at most one part for each list, and at most 10,000 values and 4 MiB in all.
func (c *Client) Import(ctx context.Context, parts ...ImportPart) (ImportResult, error) {
	return c.sendImport(ctx, parts, false)
}

// CheckImport tells what [Client.Import] would do, and writes nothing.
func (c *Client) CheckImport(ctx context.Context, parts ...ImportPart) (ImportResult, error) {
	result, err := c.sendImport(ctx, parts, true)
	if failure, ok := errors.AsType[*Error](err); ok {
		failure.unknown = false
	}
	return result, err
}

func (c *Client) sendImport(ctx context.Context, parts []ImportPart, check bool) (ImportResult, error) {
	body := struct {
		Check bool       `json:"check,omitempty"`
		Parts []partBody `json:"parts"`
	}{check, make([]partBody, len(parts))}
	var values uint64
	for i, p := range parts {
		b := partBody{List: exactName(listName(p.List)), Index: p.Index, Values: p.Values}
		if o := p.Outline; o != nil {
			b.First, b.Length, b.Retention = &o.First, &o.Length, o.Retention.body()
			if o.Feed != nil {
				b.Feed.Prefix = new(exactName(o.Feed.Prefix))
			}
		}
		body.Parts[i], values = b, values+uint64(len(p.Values))
	}
	var result ImportResult
	from, err := c.write(ctx, http.MethodPost, "/import", body, &result)
	if err == nil && result.Added+result.Present+result.Dropped != values {
		return ImportResult{}, from.badReply(errors.New("it does not account for every value"))
	}
	return result, err
}
