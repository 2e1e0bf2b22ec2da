// Mutate puts small faults into Go packages, one at a time, and lists those that the packages' own tests let pass.
//
//	go -C tools run ./mutate ./internal/control/bank             # every mutant
//	go -C tools run ./mutate -survivors ./internal/control/bank  # after writing tests: only what survived
//
// Gremlins, the usual tool, compiles, links and runs a package's whole suite for each mutant, which takes hours for
// internal/control, and it drops no statements. Here a package is compiled once, through an overlay, with all its mutants
// in it, and an environment variable picks the live one (mutant schemata: rewrite.go). Each test is first run alone, to learn
// what it costs and which mutants it reaches (suite.go). A mutant then meets only those tests, the quickest first, until
// one fails (trial.go). A mutant that no test reaches survives. One that loops, hangs or eats memory dies.
//
// It needs Linux.
package main

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"golang.org/x/tools/go/packages"
)

var (
	root      = flag.String("root", "..", "the `folder` of the module that the packages are in")
	stateDir  = flag.String("state", filepath.Join(os.TempDir(), "mutate"), "the `folder` that keeps results between runs")
	survivors = flag.Bool("survivors", false, "keep earlier results: try only survivors, and only on tests whose file has changed")
	skip      = flag.String("skip", "^$", "leave out the tests that match this `regexp`")
	budget    = flag.Duration("budget", time.Hour, "a mutant survives once its tests would take more CPU time than this")
	sample    = flag.Int("sample", 0, "try only this many mutants of each package, drawn by -seed")
	seed      = flag.Int("seed", 1, "the seed of -sample")
	workers   = flag.Int("workers", 1, "how many mutants to try at once")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	skipped, err := regexp.Compile(*skip)
	if err != nil {
		log.Fatalf("-skip: %v", err)
	}
	if err := mutateAll(os.Stdout, flag.Args(), skipped); err != nil {
		log.Fatal(err)
	}
}

// mutateAll prints the survivors and the score of each package that the patterns match.
func mutateAll(out io.Writer, patterns []string, skipped *regexp.Regexp) error {
	mode := packages.NeedName | packages.NeedFiles | packages.NeedSyntax | packages.NeedTypes | packages.NeedTypesInfo
	loaded, err := packages.Load(&packages.Config{Mode: mode, Dir: *root}, patterns...)
	if err != nil {
		return err
	}
	if packages.PrintErrors(loaded) > 0 {
		return errors.New("the packages do not compile")
	}
	var total score
	for _, pkg := range loaded {
		s, err := mutate(out, pkg, skipped)
		if err != nil {
			return fmt.Errorf("%s: %w", pkg.PkgPath, err)
		}
		fmt.Fprintf(out, "%s: %v\n", pkg.PkgPath, s)
		total = score{total.tried + s.tried, total.killed + s.killed, total.unfinished + s.unfinished, total.all + s.all}
	}
	fmt.Fprintf(out, "in all: %v\n", total)
	return nil
}

// score counts mutants. The unfinished are survivors that had tests left to meet when their budget ended.
type score struct{ tried, killed, unfinished, all int }

func (s score) String() string {
	text := fmt.Sprintf("%d of %d died (%.1f %%)", s.killed, s.tried, 100*float64(s.killed)/float64(max(s.tried, 1)))
	if s.tried < s.all {
		text += fmt.Sprintf(", in a sample of %d mutants", s.all)
	}
	if s.unfinished > 0 {
		text += fmt.Sprintf("; %d survivors ran out of budget", s.unfinished)
	}
	return text
}

// mutate tries a package's mutants, and prints those that survive.
func mutate(out io.Writer, pkg *packages.Package, skipped *regexp.Regexp) (score, error) {
	scratch, err := os.MkdirTemp("", "mutants")
	if err != nil {
		return score{}, err
	}
	defer os.RemoveAll(scratch)
	schema, err := rewrite(pkg)
	if err != nil || len(schema.mutants) == 0 {
		return score{}, err
	}
	known, err := loadState(pkg.PkgPath)
	if err != nil {
		return score{}, err
	}
	if !*survivors {
		known.forgetResults()
	}
	suite := &suite{schema: schema, dir: pkg.Dir, scratch: scratch, known: known}
	if err := suite.prepare(skipped); err != nil {
		return score{}, err
	}
	chosen := draw(schema.mutants)
	if err := suite.tryAll(chosen); err != nil {
		return score{}, err
	}
	s := score{tried: len(chosen), all: len(schema.mutants)}
	for _, m := range chosen {
		if m.fate == killed {
			s.killed++
			continue
		}
		if m.fate == unfinished {
			s.unfinished++
		}
		fmt.Fprintf(out, "%s/%s:%d: %s: %s (%s)\n", pkg.Name, m.file, m.line, m.change, m.text, m.fate)
	}
	return s, known.save()
}

// draw returns the sample, in the source's order. It goes by the mutants' names, so an edit changes little of it.
func draw(all []*mutant) []*mutant {
	if *sample <= 0 || *sample >= len(all) {
		return all
	}
	lots := map[*mutant]string{}
	for _, m := range all {
		lots[m] = digest(fmt.Sprint(*seed), m.name)
	}
	drawn := slices.SortedFunc(slices.Values(all), func(a, b *mutant) int { return cmp.Compare(lots[a], lots[b]) })[:*sample]
	slices.SortFunc(drawn, func(a, b *mutant) int { return a.id - b.id })
	return drawn
}

func digest(parts ...string) string {
	sum := sha256.New()
	for _, part := range parts {
		fmt.Fprintln(sum, part)
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:6])
}
