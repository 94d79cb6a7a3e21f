package httpapi

import (
	"slices"

	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
	"paxosd/internal/server/listjson"
	"paxosd/internal/server/service"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// export sends all the lists from one view, so that they are of one moment. No other route keeps a view open while
// it waits for its client. So exports have a quota of their own, and do not count as readers in beginRead.
func (c *call) export() error {
	prefix, err := c.allowedPrefix()
	if err != nil {
		return err
	}
	a := c.api
	if !a.exports.tryTake(1, a.limits.exports) {
		return busy.errorf("this node already sends %d exports; try again when one has ended, or try another node", a.limits.exports)
	}
	defer a.exports.release(1)
	c.contentType = []string{"application/x-ndjson"}
	return listjson.WriteExport(c, prefix, c.read)
}

// maxImportedLength leaves an imported list ample room to grow below 2^63. A request cannot name a higher index.
const maxImportedLength = 1 << 62

const importExample = `{"parts": [{"list": "a", "index": 0, "values": [1, 2]}]}`

var (
	importFields = []string{"parts", "check"}
	partFields   = slices.Concat([]string{"list", "index", "values"}, listjson.OutlineFields)
)

// An importRequest is the body of an import.
type importRequest struct {
	parts  []service.Part
	check  bool // change nothing, and tell what the import would do
	values int  // in all the parts
}

func (req *importRequest) parse(body []byte) error {
	return parseBody(body, importExample, func(s *input.Scanner) error {
		seen := map[string]bool{}
		err := s.Fields(importFields, func(field string) (err error) {
			if field == "check" {
				req.check, err = s.Bool(field)
				return err
			}
			return parseItems(s, field, func() error {
				part, err := req.parsePart(s)
				if err == nil && seen[part.List] {
					return s.Errorf("the list %s has two parts; send one in each request", input.Quote(part.List))
				}
				seen[part.List], req.parts = true, append(req.parts, part)
				return err
			})
		})
		if err == nil && req.parts == nil {
			return s.Missing("parts")
		}
		return err
	})
}

func (req *importRequest) parsePart(s *input.Scanner) (p service.Part, err error) {
	var outline listjson.OutlineReader
	var hasIndex bool
	readValue := func() error {
		req.values++
		if req.values > maxItems {
			return tooLarge.errorf("there are more than %d values, which is the limit; send them in several requests", maxItems)
		}
		value, err := s.Entry()
		p.Values = append(p.Values, value)
		return err
	}
	err = s.Fields(partFields, func(field string) (err error) {
		switch field {
		case "list":
			p.List, err = s.CheckedText(field, input.CheckName)
		case "index":
			hasIndex = true
			p.Index, err = s.Number(field)
		case "values":
			err = s.Array(readValue)
		default:
			err = outline.Read(s, field)
		}
		return err
	})
	if err == nil {
		p.Outline, err = outline.Finish(s)
	}
	switch end := p.Index + uint64(len(p.Values)); {
	case err != nil:
	case p.List == "":
		err = s.Missing("list")
	case !hasIndex:
		err = s.Missing("index")
	case p.Outline == nil && len(p.Values) == 0:
		err = s.Errorf("a part needs 'values', or 'first' and 'length'")
	case end > maxImportedLength, p.Outline != nil && p.Outline.Length > maxImportedLength:
		err = s.Errorf("the list %s would be longer than %d, which is the limit", input.Quote(p.List), uint64(maxImportedLength))
	case p.Outline != nil && (p.Index < p.Outline.First || end > p.Outline.Length):
		err = s.Errorf("the values must lie between 'first' and 'length'")
	}
	return p, err
}

// allowPart checks the caller's rights for one part. It requires the right to read as well as to write, since an
// import reveals whether a list holds a given value.
func (c *call) allowPart(p *service.Part) error {
	for _, right := range []access.Rights{access.Read, access.Write} {
		if err := c.allow(right, p.List); err != nil {
			return err
		}
	}
	if o := p.Outline; o != nil && o.Feed != nil {
		if err := c.allow(access.Read, *o.Feed); err != nil {
			return err
		}
	}
	if o := p.Outline; o != nil && (o.Feed != nil || o.Retention != list.Retention{}) {
		if err := c.allow(access.Trim, p.List); err != nil {
			return err
		}
	}
	p.MayTrim = c.grant.Has(access.Trim)
	return nil
}

func (c *call) importParts() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	var req importRequest
	if err := req.parse(body); err != nil {
		return err
	}
	for i := range req.parts {
		if err := c.allowPart(&req.parts[i]); err != nil {
			return err
		}
	}
	if err := c.api.needFormat(3, "an import"); err != nil {
		return err
	}
	result, err := c.runImport(req)
	if err != nil {
		return err
	}
	if result.Conflict != 0 {
		c.applied = false
		return explainConflict(req.parts[result.Place], result)
	}
	c.number(`{"added":`, result.Added)
	c.number(`,"present":`, result.Present)
	c.number(`,"dropped":`, result.Dropped)
	c.number(`,"changed":`, result.Changed)
	c.text("}\n")
	return nil
}

func (c *call) runImport(req importRequest) (result service.ImportResult, err error) {
	if req.check {
		err = c.read(func(view rsm.View) error {
			c.api.beginRead()
			defer c.api.endRead()
			result = service.CheckImport(view, req.parts)
			return nil
		})
		return result, err
	}
	encoded, err := c.invoke(service.Import(req.parts))
	if err != nil {
		return result, err
	}
	return service.DecodeImportResult(encoded)
}

// explainConflict makes the error for a part that cannot be imported. It shows the list's whole name, where
// input.Quote would shorten it, since a person must find the list by that name. The name is known to be printable.
func explainConflict(p service.Part, r service.ImportResult) *problem {
	const other = "the list '%s' already holds something else: "
	switch r.Conflict {
	case service.OtherValue:
		return refused.errorf(other+"its entry %d has another value", p.List, r.Index)
	case service.OtherEntries:
		if r.Index > p.Outline.Length {
			return refused.errorf(other+"its length is %d, and the imported list's is only %d", p.List, r.Index, p.Outline.Length)
		}
		return refused.errorf(other+"it keeps entries before index %d, where the imported list starts", p.List, p.Outline.First)
	case service.OtherRetention:
		return refused.errorf(other+"it has a retention that the imported list does not have", p.List)
	case service.OtherFeed:
		return refused.errorf(other+"it is a feed, and the imported list is not a feed of the same prefix", p.List)
	case service.Gap:
		return refused.errorf("the list '%s' has length %d, so entries from index %d on would leave a gap", p.List, r.Index, p.Index)
	case service.Trimmed:
		return refused.errorf(other+"its entry %d has been trimmed or deleted, and an index is never used twice", p.List, r.Index)
	}
	return forbidden.errorf("the list '%s' would skip indexes, or get entries that its feeds do not; that takes the right to trim", p.List)
}
