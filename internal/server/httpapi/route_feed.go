package httpapi

import (
	"paxosd/internal/server/access"
	"paxosd/internal/server/listjson"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

const feedExample = `{"prefix": "order-"}, or {} for a plain list`

func (c *call) setFeed() error {
	setting, err := readBody(c, feedExample, listjson.ReadFeed)
	if err != nil {
		return err
	}
	command := list.UnsetFeed(c.name)
	if setting.Prefix != nil {
		// A token that covers the prefix, taken as a name, covers every name that starts with it.
		if err := c.allow(access.Read, *setting.Prefix); err != nil {
			return err
		}
		command = list.SetFeed(c.name, *setting.Prefix)
	}
	if err := c.api.needFormat(3, "a feed"); err != nil {
		return err
	}
	if _, err := c.invoke(command); err != nil {
		return err
	}
	return c.encode(setting)
}

func (c *call) feed() error {
	return c.read(func(view rsm.View) error {
		c.api.beginRead()
		defer c.api.endRead()
		return c.encode(listjson.FeedOf(list.Feeds(view), c.name))
	})
}
