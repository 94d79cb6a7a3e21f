package httpapi

import (
	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
	"paxosd/internal/server/service"
)

var conditionFields = []string{"lock", "token", "list", "length"}

func parseConditions(s *input.Scanner) (conditions []service.Condition, err error) {
	err = s.Array(func() error {
		if len(conditions) == maxConditions {
			return tooLarge.errorf("there are more than %d conditions, which is the limit", maxConditions)
		}
		condition, err := parseCondition(s)
		conditions = append(conditions, condition)
		return err
	})
	return conditions, err
}

func parseCondition(s *input.Scanner) (c service.Condition, err error) {
	given := map[string]bool{}
	err = s.Fields(conditionFields, func(field string) (err error) {
		given[field] = true
		if field == "lock" || field == "list" {
			c.Name, err = s.CheckedText(field, input.CheckName)
		} else {
			c.Number, err = s.Number(field)
		}
		return err
	})
	switch {
	case err != nil:
	case len(given) == 2 && given["lock"] && given["token"]:
		c.Test = service.HasToken
	case len(given) == 2 && given["list"] && given["length"]:
		c.Test = service.HasLength
	default:
		err = s.Errorf(`a condition is like {"lock": "a", "token": 7} or {"list": "a", "length": 41}`)
	}
	return c, err
}

// invokeIf carries out a write, unless one of its conditions is false.
func (c *call) invokeIf(conditions []service.Condition, command []byte) ([]byte, error) {
	return c.invokeOrExplain(conditions, command, func(f service.Failure) *problem { return explain(conditions[f.Place], f) })
}

// invokeOrExplain is like invokeIf, and lets the caller make the error for a false condition.
func (c *call) invokeOrExplain(conditions []service.Condition, command []byte, explain func(service.Failure) *problem) ([]byte, error) {
	for _, condition := range conditions {
		if err := c.allow(access.Read|access.Write, condition.Name); err != nil {
			return nil, err
		}
	}
	if len(conditions) > 0 {
		if err := c.api.needFormat(2, "a condition, or a transaction's from or expect_length,"); err != nil {
			return nil, err
		}
	}
	result, err := c.invoke(service.If(conditions, command))
	if failure, failed := service.Failed(result); failed {
		c.applied = false
		return nil, explain(failure)
	}
	return result, err
}

// explain makes the error for a false condition, with what was found in its place.
func explain(c service.Condition, f service.Failure) (p *problem) {
	name := input.Quote(c.Name)
	switch {
	case c.Test == service.Keeps:
		p = errTrimmed(f.Number)
		p.message = "in the list " + name + ", " + p.message
		return p
	case c.Test == service.HasLength:
		p = conditionFailed.errorf("condition %d is false: the list %s has length %d, not %d", f.Place, name, f.Number, c.Number)
		p.beside.Found = map[string]uint64{"length": f.Number}
	case f.Owner == "":
		p = conditionFailed.errorf("condition %d is false: the lock %s is free", f.Place, name)
		p.beside.Found = lockReply{Status: "free"}
	default:
		p = conditionFailed.errorf("condition %d is false: the lock %s is held by %s with token %d, not %d",
			f.Place, name, input.Quote(f.Owner), f.Number, c.Number)
		p.beside.Found = lockReply{Status: "locked", By: f.Owner, Token: f.Number}
	}
	p.beside.Condition = &f.Place
	return p
}
