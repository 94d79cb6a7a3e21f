package explore

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"

	"paxosd/internal/storage/codec"
	"paxosd/internal/verify/stage"
	"paxosd/paxos"
	"paxosd/proposer"
)

var (
	statsType  = reflect.TypeFor[proposer.Stats]()
	votersType = reflect.TypeFor[[]paxos.ID]()
)

// fingerprint encodes all of a value, unexported fields included, so that the roles need no code for the explorer's
// sake. It is not a hash: two values with the same fingerprint are equal, except for their statistics and the order
// of their sets.
func fingerprint(buf []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Bool:
		if v.Bool() {
			return append(buf, 1)
		}
		return append(buf, 0)
	case reflect.Int, reflect.Int64:
		return codec.AppendUint(buf, uint64(v.Int()))
	case reflect.Uint8, reflect.Uint64:
		return codec.AppendUint(buf, v.Uint())
	case reflect.String:
		return codec.AppendBytes(buf, v.String())
	case reflect.Pointer:
		if v.IsNil() {
			return append(buf, 0)
		}
		return fingerprint(append(buf, 1), v.Elem())
	case reflect.Interface:
		if v.IsNil() {
			return append(buf, 0)
		}
		return fingerprint(codec.AppendBytes(buf, v.Elem().Type().String()), v.Elem())
	case reflect.Struct:
		for i := 0; i < v.NumField() && v.Type() != statsType; i++ {
			buf = fingerprint(buf, v.Field(i))
		}
		return buf
	case reflect.Slice, reflect.Map:
		return collection(codec.AppendUint(buf, uint64(v.Len())), v)
	}
	panic(fmt.Sprintf("a role's state holds a %v", v.Type()))
}

func collection(buf []byte, v reflect.Value) []byte {
	var set [][]byte
	for key, element := range v.Seq2() {
		switch {
		case v.Kind() == reflect.Map:
			set = append(set, fingerprint(fingerprint(nil, key), element))
		case v.Type() == votersType:
			set = append(set, fingerprint(nil, element))
		default:
			buf = fingerprint(buf, element)
		}
	}
	slices.SortFunc(set, bytes.Compare)
	for _, element := range set {
		buf = append(buf, element...)
	}
	return buf
}

// keepsEarlyVote reports whether an actor's learner holds a vote that arrived before its Accept. Package learner
// exports no way to ask, and should not for the explorer's sake. So this reads the field by name, and panics if the
// field is renamed.
func keepsEarlyVote(a stage.Actor) bool {
	learner := reflect.ValueOf(a).Elem().FieldByName("learner")
	isProposer := learner.IsValid()
	return isProposer && learner.Elem().FieldByName("early").Len() > 0
}
