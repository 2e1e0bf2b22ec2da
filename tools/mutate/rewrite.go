package main

import (
	_ "embed"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/tools/go/packages"
)

//go:embed switches.go.txt
var switches string

// mutant is one fault. Its id counts from 1, and its name outlasts edits elsewhere in the file.
type mutant struct {
	id, line                 int
	name, file, change, text string
	fate                     fate
}

// schema is a package with all its mutants in it.
type schema struct {
	// files holds the new source by path.
	files   map[string]string
	mutants []*mutant
	// version changes with the package's source.
	version string
}

// swap is an operator's mutant, and the function of switches.go.txt that stands for both.
type swap struct {
	to       token.Token
	function string
}

var (
	operatorSwaps = map[token.Token]swap{
		token.LSS: {token.LEQ, "_less"}, token.LEQ: {token.LSS, "_atMost"},
		token.GTR: {token.GEQ, "_greater"}, token.GEQ: {token.GTR, "_atLeast"},
		token.ADD: {token.SUB, "_plus"}, token.SUB: {token.ADD, "_minus"},
		token.MUL: {token.QUO, "_times"}, token.QUO: {token.MUL, "_over"},
	}
	opposites = map[token.Token]token.Token{
		token.LAND: token.LOR, token.LOR: token.LAND, token.INC: token.DEC, token.DEC: token.INC,
		token.ADD_ASSIGN: token.SUB_ASSIGN, token.SUB_ASSIGN: token.ADD_ASSIGN,
		token.MUL_ASSIGN: token.QUO_ASSIGN, token.QUO_ASSIGN: token.MUL_ASSIGN,
	}
)

func rewrite(pkg *packages.Package) (*schema, error) {
	s := &schema{files: map[string]string{}}
	for _, file := range pkg.Syntax {
		lines := pkg.Fset.File(file.Pos())
		source, err := os.ReadFile(lines.Name())
		if err != nil {
			return nil, err
		}
		r := &rewriter{
			schema: s, info: pkg.TypesInfo, lines: lines, source: string(source), uses: map[string]int{},
			opens: map[token.Pos]string{}, closes: map[token.Pos]string{}, cuts: map[token.Pos]int{},
		}
		for _, declaration := range file.Decls {
			r.function, _ = declaration.(*ast.FuncDecl)
			ast.Inspect(declaration, r.visit)
		}
		s.files[lines.Name()] = r.String()
		s.version = digest(s.version, r.source)
	}
	s.files[filepath.Join(pkg.Dir, "mutant_switches.go")] = fmt.Sprintf("package %s\n%s\nconst _mutants = %d\n",
		pkg.Name, switches, len(s.mutants)+1)
	return s, nil
}

// rewriter edits one file as text. It sees a node before the nodes inside it, so its wrappings nest.
type rewriter struct {
	*schema
	info     *types.Info
	lines    *token.File
	source   string
	function *ast.FuncDecl
	// uses counts the mutants that would have the same name.
	uses map[string]int
	// At each position, closes and then opens are written, and then as many bytes as cuts says are left out.
	opens, closes map[token.Pos]string
	cuts          map[token.Pos]int
}

func (r *rewriter) String() string {
	var out strings.Builder
	for offset := 0; offset < len(r.source); offset++ {
		at := r.lines.Pos(offset)
		out.WriteString(r.closes[at] + r.opens[at])
		if n := r.cuts[at]; n > 0 {
			offset += n - 1
		} else {
			out.WriteByte(r.source[offset])
		}
	}
	return out.String()
}

func (r *rewriter) text(n ast.Node) string {
	return r.source[r.lines.Offset(n.Pos()):r.lines.Offset(n.End())]
}

func (r *rewriter) wrap(n ast.Node, before, after string) {
	r.opens[n.Pos()] += before
	r.closes[n.End()] = after + r.closes[n.End()]
}

func (r *rewriter) call(function string, id int, n ast.Node) {
	r.wrap(n, fmt.Sprintf("%s(%d, ", function, id), ")")
}

func (r *rewriter) replace(at token.Pos, old, with string) {
	r.opens[at] += with
	r.cuts[at] = len(old)
}

// add lists a mutant, and returns its id.
func (r *rewriter) add(n ast.Node, change string) int {
	m := &mutant{
		id: len(r.mutants) + 1, file: filepath.Base(r.lines.Name()), line: r.lines.Line(n.Pos()),
		change: change, text: strings.Join(strings.Fields(r.text(n)), " "),
	}
	place := m.file
	if r.function != nil {
		place += " " + r.function.Name.Name
	}
	name := digest(place, change, m.text)
	r.uses[name]++
	m.name = fmt.Sprint(name, "-", r.uses[name])
	r.mutants = append(r.mutants, m)
	return m.id
}

func (r *rewriter) visit(n ast.Node) bool {
	if e, ok := n.(ast.Expr); ok && r.isConstant(e) {
		return false
	}
	switch n := n.(type) {
	case *ast.BlockStmt:
		r.statements(n.List)
	case *ast.CaseClause:
		r.statements(n.Body)
	case *ast.CommClause:
		r.statements(n.Body)
	case *ast.IfStmt:
		switch ast.Unparen(n.Cond).(type) {
		case *ast.BinaryExpr, *ast.UnaryExpr: // these have mutants of their own
		default:
			r.negate(n.Cond)
		}
	case *ast.UnaryExpr:
		switch n.Op {
		case token.NOT:
			r.negate(n)
		case token.SUB:
			r.call("_sign", r.add(n, "sign dropped"), n)
		}
	case *ast.BinaryExpr:
		r.binary(n)
	case *ast.CallExpr:
		if name := r.builtin(n); (name == "min" || name == "max") && len(n.Args) == 2 {
			id := r.add(n, "min and max swapped")
			r.replace(n.Pos(), name+"(", fmt.Sprintf("_%s(%d, ", name, id))
		}
	}
	return true
}

func (r *rewriter) negate(e ast.Expr) { r.call("_flip", r.add(e, "negated"), e) }

func (r *rewriter) binary(e *ast.BinaryExpr) {
	switch e.Op {
	case token.LAND, token.LOR:
		// !(!a && !b) is a || b, and evaluates b as lazily.
		id := r.add(e, fmt.Sprint(e.Op, " to ", opposites[e.Op]))
		for _, part := range []ast.Expr{e, e.X, e.Y} {
			r.call("_flip", id, part)
		}
	case token.EQL, token.NEQ, token.LSS, token.LEQ, token.GTR, token.GEQ:
		r.negate(e)
	}
	if s, ok := operatorSwaps[e.Op]; ok && r.isNumber(e.X) && !r.shiftsConstant(e.X) && !r.shiftsConstant(e.Y) {
		r.call(s.function, r.add(e, fmt.Sprint(e.Op, " to ", s.to)), e)
		r.replace(e.OpPos, e.Op.String(), ",")
	}
}

func (r *rewriter) statements(list []ast.Stmt) {
	for _, s := range list {
		if !r.canDrop(s) {
			continue
		}
		before := fmt.Sprintf("if _on(%d) {} else ", r.add(s, "dropped"))
		if from, opposite := r.opposite(s); opposite != "" {
			before += fmt.Sprintf("if _on(%d) { %s } else ", r.add(s, fmt.Sprint(from, " to ", opposites[from])), opposite)
		}
		r.wrap(s, before+"{ ", " }")
	}
}

// opposite returns x-- for x++, x -= y for x += y and so on, with the operator that it replaces.
func (r *rewriter) opposite(s ast.Stmt) (token.Token, string) {
	switch s := s.(type) {
	case *ast.IncDecStmt:
		return s.Tok, r.text(s.X) + opposites[s.Tok].String()
	case *ast.AssignStmt:
		if to, ok := opposites[s.Tok]; ok && r.isNumber(s.Lhs[0]) {
			return s.Tok, r.text(s.Lhs[0]) + " " + to.String() + " " + r.text(s.Rhs[0])
		}
	}
	return token.ILLEGAL, ""
}

// canDrop reports whether the program compiles without a statement.
func (r *rewriter) canDrop(s ast.Stmt) bool {
	switch s := s.(type) {
	case *ast.IncDecStmt, *ast.SendStmt, *ast.DeferStmt, *ast.GoStmt:
		return true
	case *ast.AssignStmt:
		return s.Tok != token.DEFINE
	case *ast.BranchStmt:
		return s.Tok == token.BREAK || s.Tok == token.CONTINUE
	case *ast.ReturnStmt:
		return len(s.Results) == 0 && r.function != nil && r.function.Type.Results == nil
	case *ast.ExprStmt:
		call, ok := s.X.(*ast.CallExpr)
		return !ok || r.builtin(call) != "panic"
	}
	return false
}

func (r *rewriter) builtin(call *ast.CallExpr) string {
	if name, ok := call.Fun.(*ast.Ident); ok && r.info.Types[name].IsBuiltin() {
		return name.Name
	}
	return ""
}

func (r *rewriter) isConstant(e ast.Expr) bool { return r.info.Types[e].Value != nil }

func (r *rewriter) isNumber(e ast.Expr) bool {
	switch t := r.info.TypeOf(e).Underlying().(type) {
	case *types.Basic:
		return t.Info()&(types.IsInteger|types.IsFloat) != 0
	case *types.Interface: // a type parameter
		return !types.Satisfies(types.Typ[types.String], t)
	}
	return false
}

// shiftsConstant reports whether e is such as 1<<n, which takes its type from its surroundings and so cannot be an argument.
func (r *rewriter) shiftsConstant(e ast.Expr) bool {
	b, ok := ast.Unparen(e).(*ast.BinaryExpr)
	if !ok || r.isConstant(b) {
		return false
	}
	return b.Op == token.SHL && r.isConstant(b.X) || r.shiftsConstant(b.X) && r.isConstant(b.Y)
}
