package replica

import (
	"errors"
	"fmt"
	"strconv"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/codec"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

// NewUpgrade makes the command that raises the cluster's format to one which all the
// members of era support.
func NewUpgrade(era paxos.Era, format uint64) Command {
	return Command{Kind: Upgrade, Data: codec.AppendUint(codec.AppendUint(nil, era.From), format)}
}

func (r *Replica) upgrade(data []byte) Result {
	fields := codec.NewReader(data)
	switch era, format := paxos.Slot(fields.Uint()), fields.Uint(); {
	case fields.Err() != nil:
		return refusal(errors.New("not an upgrade"))
	case era != r.Schedule.Latest().From:
		return refusal(errOvertaken) // a new member may not support it
	case format > r.Format:
		r.Format = format
		r.writes = append(r.writes, r.writeFormat())
	}
	return Result{}
}

func (m Meta) writeFormat() kv.Write {
	return kv.Write{Key: kv.FormatKey, Value: strconv.AppendUint(nil, m.Format, 10)}
}

func readFormat(from Getter) (uint64, error) {
	data, err := from.Get(kv.FormatKey)
	if err != nil || data == nil {
		return 1, err
	}
	format, err := strconv.ParseUint(string(data), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("cannot read the cluster's format: %w", err)
	}
	return format, checkFormat(format)
}

func checkFormat(format uint64) error {
	if format > cluster.NewestFormat {
		return fmt.Errorf("the cluster uses format %d, and this paxosd supports up to %d: upgrade this node", format, cluster.NewestFormat)
	}
	return nil
}
