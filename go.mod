module paxosd

go 1.26.8
