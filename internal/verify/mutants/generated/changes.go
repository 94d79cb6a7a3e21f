package generated

import (
	"fmt"
	"go/ast"
	"go/token"
)

// boundaries gives the toggle that each ordering is made from.
var boundaries = map[token.Token]string{
	token.LSS: "toggle.Less", token.GEQ: "!toggle.Less", token.GTR: "toggle.Greater", token.LEQ: "!toggle.Greater",
}

var extremes = map[string]string{"min": "toggle.Min", "max": "toggle.Max"}

// mutate adds the mutants of one node. wrap puts text around it, outermost first.
func (r *rewriter) mutate(n ast.Node, wrap func(before, after string)) {
	if target := r.targets[n]; target != nil && r.text(target) != "_" {
		wrap(fmt.Sprintf("toggle.Holding(%d, %s).Gets(", r.add(target, "drop the assignment to"), r.text(target)), ")")
	}
	switch r.clauses[n] {
	case token.LAND:
		wrap("(", fmt.Sprintf(" || toggle.On(%d))", r.add(n, "drop the clause")))
	case token.LOR:
		wrap("(", fmt.Sprintf(" && !toggle.On(%d))", r.add(n, "drop the clause")))
	}
	binary, _ := n.(*ast.BinaryExpr)
	if r.conditions[n] || binary != nil && binary.Op.Precedence() == token.EQL.Precedence() {
		wrap("((", fmt.Sprintf(") != toggle.On(%d))", r.add(n, "negate")))
	}
	if binary != nil && boundaries[binary.Op] != "" {
		wrap(fmt.Sprintf("%s(%d, ", boundaries[binary.Op], r.add(n, "move the boundary of")), ")")
		r.splices = append(r.splices, splice{binary.OpPos, binary.OpPos + token.Pos(len(binary.Op.String())), ","})
	}
	if call, ok := n.(*ast.CallExpr); ok && len(call.Args) == 2 && extremes[r.text(call.Fun)] != "" {
		id := r.add(n, "drop the first argument of")
		r.add(n, "drop the second argument of")
		r.splices = append(r.splices, splice{call.Pos(), call.Lparen + 1, fmt.Sprintf("%s(%d, ", extremes[r.text(call.Fun)], id)})
	}
	if r.droppable(n) {
		if r.inline[n] {
			wrap("func() { ", " }()")
		}
		wrap(fmt.Sprintf("if !toggle.On(%d) { ", r.add(n, "drop")), " }")
	}
}

// droppable reports whether n is a statement that the code still compiles without.
func (r *rewriter) droppable(n ast.Node) bool {
	switch n := n.(type) {
	case *ast.AssignStmt:
		return n.Tok != token.DEFINE && len(n.Rhs) == 1
	case *ast.ExprStmt:
		call, ok := n.X.(*ast.CallExpr)
		return ok && r.text(call.Fun) != "panic"
	case *ast.BranchStmt:
		return n.Tok != token.FALLTHROUGH
	case *ast.ReturnStmt:
		return !r.final[n]
	case *ast.IncDecStmt, *ast.DeferStmt:
		return true
	}
	return false
}
