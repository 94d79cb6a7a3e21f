// Package style holds the checks of the project's Go source that no linter in use can make.
package style
