package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"

	"paxosd/client"
	"paxosd/internal/server/input"
	"paxosd/internal/server/listjson"
)

// partOverhead bounds a part's JSON apart from its values: a name and a prefix with every byte escaped, and the numbers.
// It also keeps the lists of one batch to about 3,000.
const partOverhead = 1280

// An importBatch is what one request of an import holds.
type importBatch struct {
	parts     []client.ImportPart
	nextLine  int // the first line after this batch
	bytesRead int64
}

// A batcher checks the order of an export's lines, and gathers them into batches.
// The lines of different lists may be mixed. Only the lines of entries are required.
type batcher struct {
	stream    *input.Stream
	bytesRead byteCount
	emit      func(importBatch) error

	parts        []client.ImportPart
	values, size int // of the parts

	// lists has the lists that are in the batch, the list that was read last, and the lists whose outline promises
	// more entries.
	lists     map[string]*listPosition
	last      *listPosition
	beginLine int // the line on which the current export began, or 0 once it has ended
}

// A listPosition is how far a list has been read.
type listPosition struct {
	name        string
	next        uint64 // the index that its next entry must have
	outline     *client.Outline
	outlineLine int
	part        int // its place in the batch, or noPart
}

const noPart = -1

func (l *listPosition) lacksEntries() bool { return l.outline != nil && l.next < l.outline.Length }

// readBatches reads an export, and passes each batch to emit. It gives [io.EOF] if the file has no line at all.
// After a bad line it emits nothing more, not even the good lines of the unfinished batch. Those lines may be out of
// order, and an index that a list has skipped can never be filled.
func readBatches(file io.Reader, emit func(importBatch) error) error {
	b := &batcher{emit: emit, lists: map[string]*listPosition{}}
	b.stream = input.NewStream(io.TeeReader(file, &b.bytesRead))
	var line listjson.ExportLine
	for read := line.Read; ; {
		err := b.stream.Next(read)
		switch {
		case errors.Is(err, io.EOF) && b.stream.Line() > 0:
			return b.finish()
		case err != nil:
		case line.Mark != "":
			err = b.addMark(line.Mark)
		case line.Outline != nil:
			err = b.addOutline(&line)
		default:
			err = b.addEntry(&line)
		}
		if err != nil {
			return err
		}
	}
}

func (b *batcher) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %s", b.stream.Line(), fmt.Sprintf(format, args...))
}

func (b *batcher) addMark(mark string) error {
	switch {
	case mark == listjson.ExportEnd:
		b.beginLine = 0
	case b.beginLine != 0:
		return b.errorf("another export begins, so the one that began on line %d is cut short", b.beginLine)
	default:
		b.beginLine = b.stream.Line()
	}
	return nil
}

func (b *batcher) addOutline(line *listjson.ExportLine) error {
	if earlier := b.lists[line.List]; earlier != nil {
		if earlier.lacksEntries() {
			return earlier.errLacksEntries()
		}
		if err := b.flush(b.stream.Line()); err != nil { // a request holds one part of a list
			return err
		}
	}
	o := line.Outline
	l := &listPosition{name: line.List, next: o.First, outlineLine: b.stream.Line(), part: noPart}
	l.outline = &client.Outline{First: o.First, Length: o.Length, Retention: client.Retention(o.Retention)}
	if o.Feed != nil {
		l.outline.Feed = &client.Feed{Prefix: *o.Feed}
	}
	b.lists[l.name] = l
	return b.makeRoom(l, 0)
}

func (b *batcher) addEntry(line *listjson.ExportLine) error {
	l := b.lists[line.List]
	if l == nil {
		l = &listPosition{name: line.List, next: line.Index, part: noPart}
		b.lists[l.name] = l
	}
	switch {
	case line.Index != l.next:
		return b.errorf("the list '%s' goes on at index %d, not %d: its entries must be in order, with none missing", l.name, l.next, line.Index)
	case l.outline != nil && !l.lacksEntries():
		return b.errorf("index %d is past the end of the list '%s', whose length is on line %d", line.Index, l.name, l.outlineLine)
	}
	size := len(line.Value) + len(",")
	if err := b.makeRoom(l, size); err != nil {
		return err
	}
	b.parts[l.part].Values = append(b.parts[l.part].Values, line.Value)
	b.values, b.size, l.next = b.values+1, b.size+size, l.next+1
	return nil
}

// makeRoom sees to it that the batch has a part for l, and room for a value of that size.
func (b *batcher) makeRoom(l *listPosition, size int) error {
	b.last = l
	if b.values == maxRequestValues || b.size+partOverhead+size > maxRequestBytes {
		if err := b.flush(b.stream.Line()); err != nil {
			return err
		}
	}
	if l.part == noPart {
		l.part, b.size = len(b.parts), b.size+partOverhead
		part := client.ImportPart{List: l.name, Index: l.next, Outline: l.outline}
		if l.part == 0 && l.outline != nil { // a long list fills whole batches
			part.Values = make([]json.RawMessage, 0, min(l.outline.Length-l.next, maxRequestValues))
		}
		b.parts = append(b.parts, part)
	}
	return nil
}

func (b *batcher) flush(nextLine int) error {
	if len(b.parts) == 0 {
		return nil
	}
	batch := importBatch{b.parts, nextLine, int64(b.bytesRead)}
	b.parts, b.values, b.size = nil, 0, 0
	maps.DeleteFunc(b.lists, func(_ string, l *listPosition) bool { return l != b.last && !l.lacksEntries() })
	for _, l := range b.lists {
		l.part = noPart
	}
	return b.emit(batch)
}

func (b *batcher) finish() error {
	if b.beginLine != 0 {
		return b.errorf(`the export is cut short: it lacks its last line, {"export":"end"}`)
	}
	var first *listPosition
	for _, l := range b.lists {
		if l.lacksEntries() && (first == nil || l.outlineLine < first.outlineLine) {
			first = l
		}
	}
	if first != nil {
		return first.errLacksEntries()
	}
	return b.flush(b.stream.Line() + 1)
}

func (l *listPosition) errLacksEntries() error {
	return fmt.Errorf("line %d: the list '%s' has length %d, but its entries from index %d on are missing; if that is meant, lower the length or take out this line",
		l.outlineLine, l.name, l.outline.Length, l.next)
}
