package generated

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"slices"
	"strings"
)

// A Mutant is one small change to the source.
type Mutant struct {
	At       token.Position
	Function string
	Change   string

	id int
}

func (m Mutant) String() string { return fmt.Sprintf("%s\t%s\t%s", m.At, m.Function, m.Change) }

// A rewriter puts every mutant of a file into its source, each behind a toggle. No
// line moves, so a failure names the true one.
type rewriter struct {
	source   string
	file     *token.File
	function string
	mutants  []Mutant
	splices  []splice

	conditions map[ast.Node]bool        // of if, for and case
	clauses    map[ast.Node]token.Token // operands, with their operator
	inline     map[ast.Node]bool        // statements in a header, where no if can stand
	final      map[ast.Node]bool        // statements that end a function
	targets    map[ast.Node]ast.Expr    // of the values in an assignment of several
}

type splice struct {
	from, to token.Pos
	text     string
}

// rewrite gives the new source of a file, and appends its mutants to those so far.
func rewrite(name, source string, mutants []Mutant) (string, []Mutant, error) {
	files := token.NewFileSet()
	tree, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
	if err != nil {
		return "", nil, err
	}
	r := rewriter{
		source: source, file: files.File(tree.Pos()), mutants: mutants,
		conditions: map[ast.Node]bool{}, clauses: map[ast.Node]token.Token{}, inline: map[ast.Node]bool{},
		final: map[ast.Node]bool{}, targets: map[ast.Node]ast.Expr{},
	}
	for _, d := range tree.Decls {
		if f, ok := d.(*ast.FuncDecl); ok {
			r.function = f.Name.Name
			r.visit(f)
		}
	}
	if len(r.splices) > 0 {
		r.insert(tree.Name.End(), `; import "paxosd/internal/verify/mutants/generated/toggle"`)
	}
	slices.SortStableFunc(r.splices, func(a, b splice) int { return cmp.Compare(a.from, b.from) })
	var out strings.Builder
	done := 0
	for _, s := range r.splices {
		out.WriteString(source[done:r.file.Offset(s.from)] + s.text)
		done = r.file.Offset(s.to)
	}
	return out.String() + source[done:], r.mutants, nil
}

// logging matches the calls that only write a log line, which are not mutated.
var logging = regexp.MustCompile(`^[\w.]*\b(log|Logger)\.(Debug|Info|Warn|Error)\(`)

func (r *rewriter) visit(n ast.Node) {
	if d, ok := n.(*ast.GenDecl); ok && d.Tok == token.CONST || logging.MatchString(r.text(n)) {
		return
	}
	r.markChildren(n)
	var closers []string
	r.mutate(n, func(before, after string) {
		r.insert(n.Pos(), before)
		closers = append(closers, after)
	})
	ast.Inspect(n, func(child ast.Node) bool {
		if child != nil && child != n {
			r.visit(child)
		}
		return child == n
	})
	for _, text := range slices.Backward(closers) {
		r.insert(n.End(), text)
	}
}

// markChildren notes what the children of n cannot tell from themselves.
func (r *rewriter) markChildren(n ast.Node) {
	switch n := n.(type) {
	case *ast.FuncDecl:
		r.final[n.Body] = true
	case *ast.FuncLit:
		r.final[n.Body] = true
	case *ast.BlockStmt:
		r.markLast(n, n.List)
	case *ast.CaseClause:
		r.markLast(n, n.Body)
	case *ast.IfStmt:
		r.conditions[n.Cond], r.inline[n.Init] = true, true
		r.final[n.Body], r.final[n.Else] = r.final[n], r.final[n]
	case *ast.ForStmt:
		r.conditions[n.Cond], r.inline[n.Init], r.inline[n.Post] = true, true, true
	case *ast.SwitchStmt:
		r.inline[n.Init] = true
		for _, clause := range n.Body.List {
			r.final[clause] = r.final[n]
			for _, e := range clause.(*ast.CaseClause).List {
				r.conditions[e] = n.Tag == nil
			}
		}
	case *ast.TypeSwitchStmt:
		r.inline[n.Init] = true
		for _, clause := range n.Body.List {
			r.final[clause] = r.final[n]
		}
	case *ast.AssignStmt:
		for i, value := range n.Rhs {
			if n.Tok == token.ASSIGN && len(n.Rhs) > 1 {
				r.targets[value] = n.Lhs[i]
			}
		}
	case *ast.BinaryExpr:
		for _, operand := range []ast.Expr{n.X, n.Y} {
			if inner, ok := operand.(*ast.BinaryExpr); !ok || inner.Op != n.Op {
				r.clauses[operand] = n.Op
			}
		}
	}
}

func (r *rewriter) markLast(block ast.Node, list []ast.Stmt) {
	if r.final[block] && len(list) > 0 {
		r.final[list[len(list)-1]] = true
	}
}

func (r *rewriter) add(n ast.Node, change string) int {
	id := len(r.mutants)
	change += " " + strings.Join(strings.Fields(r.text(n)), " ")
	r.mutants = append(r.mutants, Mutant{r.file.Position(n.Pos()), r.function, fmt.Sprintf("%.120s", change), id})
	return id
}

func (r *rewriter) insert(at token.Pos, text string) {
	r.splices = append(r.splices, splice{at, at, text})
}

func (r *rewriter) text(n ast.Node) string {
	return r.source[r.file.Offset(n.Pos()):r.file.Offset(n.End())]
}
