package logfile

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// trial is a made-up test: rest, charge, rest, discharge and rest, of 12 rows each and 30 s apart.
type trial struct{ cells, sensors int }

const trialRows, stepRows, trialStep = 60, 12, 30 * time.Second

var trialStart = time.Date(2026, 3, 14, 23, 50, 0, 0, time.UTC)

func trialAmps(i int) float64 { return []float64{0, 1.25, 0, -2.5, 0}[i/stepRows] }

func trialVolts(i, cell int) float64 { return 3.3 + 0.02*trialAmps(i) + 0.002*float64(cell) }

func trialCelsius(sensor int) float64 { return 20 + 5*float64(sensor) }

func (tr trial) rows() (rows []Row) {
	for i := range trialRows {
		row := Row{At: time.Duration(i) * trialStep, Current: rack.Some(rack.Of(trialAmps(i), rack.Ampere))}
		for k := range tr.cells {
			row.Cells = append(row.Cells, rack.Some(rack.Of(trialVolts(i, k), rack.Volt)))
		}
		for k := range tr.sensors {
			row.Temperatures = append(row.Temperatures, rack.Some(rack.Of(trialCelsius(k), rack.Degree)))
		}
		rows = append(rows, row)
	}
	return rows
}

// fill writes row i of the trial by a pattern. {@layout} is the date, and {a/b/c} a word for rest, charge or discharge.
func fill(pattern string, i int) string {
	at, amps := time.Duration(i)*trialStep, trialAmps(i)
	inStep := time.Duration(i%stepRows+min(i/stepRows, 1)) * trialStep
	clock := func(d time.Duration) string { return time.Time{}.Add(d).Format("15:04:05") }
	values := map[string]any{
		"n": i + 1, "step": i/stepRows + 1, "s": at.Seconds(), "ms": at.Milliseconds(), "min": at.Minutes(), "h": at.Hours(),
		"clock": clock(at), "span": at, "mm:ss": clock(at)[3:],
		"step s": inStep.Seconds(), "step clock": clock(inStep),
		"serial": trialStart.Add(at).Sub(spreadsheetEpoch).Hours() / 24,
		"unix":   trialStart.Add(at).Unix(), "unix ns": trialStart.Add(at).UnixNano(),
		"A": amps, "-A": -amps, "|A|": math.Abs(amps), "mA": 1e3 * amps, "|mA|": 1e3 * math.Abs(amps), "uA": int(1e6 * amps),
		"in": max(amps, 0), "out": max(-amps, 0), "Ah": math.Abs(amps) * inStep.Hours(), "pack": 16 * trialVolts(i, 0),
	}
	for k := range 4 {
		values[fmt.Sprint("V", k+1)] = fmt.Sprintf("%.3f", trialVolts(i, k))
		values[fmt.Sprint("mV", k+1)] = math.Round(1e3 * trialVolts(i, k))
	}
	var out strings.Builder
	for {
		before, rest, found := strings.Cut(pattern, "{")
		out.WriteString(before)
		if !found {
			return out.String()
		}
		var key string
		key, pattern, _ = strings.Cut(rest, "}")
		switch words := strings.Split(key, "/"); {
		case key[0] == '@':
			out.WriteString(trialStart.Add(at).Format(key[1:]))
		case len(words) == 3:
			out.WriteString(words[[]int{0, 1, 0, 2, 0}[i/stepRows]])
		default:
			fmt.Fprint(&out, values[key])
		}
	}
}

// tabulate writes the trial under a header. Each pattern takes a turn through all the rows.
func tabulate(header string, patterns ...string) string {
	lines := []string{header}
	for _, pattern := range patterns {
		for i := range trialRows {
			lines = append(lines, fill(pattern, i))
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

func tabs(s string) string { return strings.ReplaceAll(s, ",", "\t") }

// reorder changes the order of the lines below a header of one line.
func reorder(file string, change func([]string)) string {
	lines := strings.Split(strings.TrimSuffix(file, "\n"), "\n")
	change(lines[1:])
	return strings.Join(lines, "\n") + "\n"
}

func shuffle(lines []string) {
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(lines), func(i, k int) { lines[i], lines[k] = lines[k], lines[i] })
}

const (
	iso      = "{@2006-01-02 15:04:05}"
	rfc      = "{@2006-01-02T15:04:05.000Z}"
	american = "{@1/2/2006 3:04:05 PM}"
)

var (
	oneCell, warmCell = trial{1, 0}, trial{1, 1}
	threeCells        = trial{3, 0}
)

type layout struct {
	file string
	want trial
	o    Options
}

// These layouts are written from memory of each maker's exports. None is a copy of a real file.
var cyclerLayouts = map[string]layout{
	"Arbin": {file: tabulate("Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Current(A),Voltage(V),Charge_Capacity(Ah),dV/dt(V/s),"+
		"Aux_Voltage_1(V),Aux_Temperature_1(C)", "{n},{s},"+american+",{step s},{step},{A},{V1},{Ah},0,3.1,20"), want: warmCell},
	"Arbin with no units": {file: tabulate("Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Current,Voltage,Temperature",
		"{n},{s},{unix},{step s},{step},{A},{V1},20"), want: warmCell},
	"Arbin on a module": {file: tabulate("Test Time (s),Current (A),Voltage (V),Aux_Voltage_1 (V),Aux_Voltage_2 (V),Aux_Voltage_3 (V)",
		"{s},{A},9.9,{V1},{V2},{V3}"), want: threeCells},
	"Maccor in seconds": {file: tabs(tabulate("Rec#,Cyc#,Step,Test (Sec),Step (Sec),Amp-hr,mAmps,Volts,State,ES,DPt Time,Temp 1,Units",
		"{n},0,{step},{s},{step s},{Ah},{|mA|},{V1},{R/C/D},0,"+american+",0.000,C")), want: oneCell},
	"Maccor with no date": {file: tabs(tabulate("Rec,Step,TestTime,StepTime,Cap. [Ah],Current,Voltage,MD",
		"{n},{step},{min},1,{Ah},{|mA|},{V1},{R/C/D}")), want: oneCell},
	"Maccor with unnamed columns": {file: tabs(tabulate("Rec#,Test (Min),Amps,Volts", "{n},{min},{A},{V1},0,0,0")), want: oneCell},
	"Neware, old": {file: tabulate("Record Index,Status,Jump,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),Relative Time(h:min:s.ms),Absolute Time",
		"{n},{Rest/CC_Chg/CC_DChg},1,1,{step},{|mA|},{V1},0,{step clock}.000,"+iso), want: oneCell},
	"Neware with step times alone": {file: tabulate("Step Index,Time,Current(A),Voltage(V)", "{step},{step clock},{A},{V1}"), want: oneCell},
	"Neware, nested": {file: strings.Replace(tabulate("Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)\n,Step Index,Step Type,Step Time,Capacity(Ah),Energy(Wh),End Voltage(V)\n"+
		",,DataPoint,Time,Total Time,Current(A),Voltage(V),Date\n1,0.5,0.4", ",,{n},{step clock},{clock},{A},{V1},"+iso),
		"\n,,13,", "\n,2,CC Chg,00:06:00,0.1,0.4,3.325\n,,13,", 1), want: oneCell},
	"Neware in Chinese": {file: tabulate("数据序号,循环号,工步号,工步类型,时间,总时间,电流(A),电压(V),绝对时间",
		"{n},1,{step},{搁置/恒流充电/恒流放电},{step clock},{clock},{|A|},{V1},"+iso), want: oneCell},
	"BioLogic with decimal commas": {file: "EC-Lab ASCII FILE\n" + strings.Repeat("Loop 0 from point number 0 to 59\n", 600) +
		strings.ReplaceAll(tabs(tabulate("mode,ox/red,Ns,I Range,time/s,control/V/mA,Ewe/V,Ece/V,Ewe-Ece/V,<I>/mA,I/mA,x",
			"1,0,{step},41,{s},0,3.45,0.15,{V1},{mA},{mA},0")), ".", ","), want: oneCell},
	"BioLogic with dates": {file: tabs(tabulate("Ns,time/s,<Ewe>/V,I/mA,Temperature/Â°C", "{step},{@01/02/2006 15:04:05.0000},{V1},{mA},20")), want: warmCell},
	"Basytec": {file: "~Resultfile from Basytec Battery Test System\n~\n" + strings.ReplaceAll(tabulate(
		"~Time[h],DataSet,t-Set[h],Line,Command,U[V],I[A],Ah[Ah],T1[°C],State", "{h},{n},0,{step},{Pause/Charge/Discharge},{V1},{A},0,20,1"), ",", " "),
		want: warmCell},
	"Digatron": {file: tabulate("Measurement ID,549\nStart Time,3/14/2026 11:50:00 PM\n\nTime Stamp,Step,Status,Prog Time,Step Time,Cycle,Procedure,"+
		"Voltage,Current,Temperature,Capacity,\n,,,,,,,[V],[A],[C],[Ah],", american+",{step},{PAU/CHA/DCH},{clock}.000,{step clock}.000,0,LG_CHARGE,{V1},{A},20,0,"),
		want: warmCell},
	"Digatron in German": {file: tabulate("Zeitstempel;Schritt;Zustand;Schrittdauer;Programmdauer;Spannung;Strom;LogTemp001",
		"{@02.01.2006 15:04:05};{step};{PAU/LAD/ELA};{step s};{ms};{V1};{|A|};20"), want: warmCell},
	"Gamry": {file: tabs("EXPLAIN\nTAG,PWR800_CHARGE\nOCVCURVE,TABLE,30\n,Pt,T,Vf,Vm,Ach,Temp\n,#,s,V vs. Ref.,V,V,deg C\n" +
		strings.Repeat(",0,0.25,3.3,3.3,0,-327.75\n", 30) + tabulate("CURVE,TABLE\n,Pt,T,Vf,Im,Vu,Pwr,Sig,Ach,Temp,IERange,Over\n,#,s,V vs. Ref.,A,V,W,V,V,deg C,#,bits",
		",{n},{s},{V1},{A},0,0,0,0,-327.75,11,...........")), want: oneCell},
	"Bitrode": {file: tabulate(`Exclude,"Total Time, (h:m:s)",Cycle,Step,"Step time, (h:m:s)","Current, A","Voltage, V","Cell Voltage A1, V","Temperature A1, °C",Mode`,
		`No,="{clock}.0",1,{step},="{step clock}.0",{|A|},{V1},0.000,20,{REST/CHRG/DCHG}`), want: warmCell},
	"Landt": {file: tabs(tabulate("Record,TestTime,StepTime,Voltage/V,Current/µA,State,SysTime",
		"{n},0-{clock},{step clock},{V1},{uA},{R/C_CC/D_CC},{@2006/01/02 15:04:05}")), want: oneCell},
	"PEC": {file: tabulate("Test,Cell,Rack,Cell ID,Step,Total Time (Seconds),Load On Time (Seconds),Real Time,Voltage (mV),Current (mA),Ambient temperature (°C)",
		"7,1,SBT,x,{step},{s},0,"+american+",{mV1},{mA},25"), want: oneCell},
	"Battery Data Format": {file: tabulate("Test Time / s,Voltage / V,Current / A,Unix Time / s,Surface Temperature T1 / degC",
		"{s},{V1},{A},{unix},20"), want: warmCell},
	"potentiostat": {file: tabulate("# time (s) E (V) I (mA)", "{s} {V1} {mA}"), want: oneCell},
}

var packLayouts = map[string]layout{
	"JK with spare inputs": {file: tabulate("Date Time,Battery Voltage(V),Battery Current(A),Balance Current(A),Max Cell Volt No.,MOS Temp,Battery T1,Battery T2,"+
		"Cell Voltage 1,Cell Voltage 2,Cell Voltage 3,Cell Voltage 4,Cell Voltage 5,Wire Resistance 1",
		iso+",9.9,{A},0.1,3,40,20,-200,{V1},{V2},{V3},0.000,0.000,0.05"), want: trial{3, 1}},
	"JK with two currents": {file: tabulate("timestamp,voltage_cell01,voltage_cell02,voltage_cell03,current_discharge,current_charge",
		rfc+",{V1},{V2},{V3},{out},{in}"), want: threeCells},
	"JBD": {file: tabulate("Date,Time,cell0_mv,cell1_mv,cell2_mv,pack_mv,pack_ma,cur_cap,ntc0,ntc1,bal0",
		"{@2006-01-02},{@15:04:05},{mV1},{mV2},{mV3},9900,{mA},100,20,25,False"), want: trial{3, 2}},
	"Daly": {file: tabulate("时间,总压(V),电流(A),SOC(%),最高单体电压,单体1,单体2,单体3,温度1,温度2",
		"{@2006-01-02_15-04-05},9.9,{A},50,3300,{mV1},{mV2},{mV3},20,-40"), want: trial{3, 1}},
	"Batrium": {file: tabulate("DateTime,MinCellVolt,MaxCellVolt,AvgCellVolt,MinCellTemp,MaxCellTemp,AvgCellTemp,ShuntVoltage,ShuntCurrent",
		"{@20060102 15:04:05},3.2,3.4,{V1},18,22,20,{pack},{A}"), want: warmCell},
	"Victron": {tabulate("timestamp,Solar Charger [279],Solar Charger [279],Battery Monitor [512],Battery Monitor [512]\n"+
		"Europe/Amsterdam (+01:00),Voltage,Current,Voltage,Current\n,V,A,V,A", iso+",55,3,{pack},{A}"), oneCell, Options{SeriesCells: 16}},
	"Grafana": {file: tabulate("sep=,\n\"Time\",\"garage.cell_1\",\"garage.cell_2\",\"garage.cell_3\",\"garage.current\",\"solar.current\"",
		iso+",{V1} V,{V2} V,{V3} V,{A} A,7 A"), want: threeCells},
	"Home Assistant": {file: tabulate("entity_id,state,last_changed", "sensor.shed_jk_current,{A},"+rfc, "sensor.shed_jk_balancing_current,1,"+rfc,
		"sensor.shed_jk_cell_voltage_2,{V2},{@2006-01-02T15:04:05}.120Z", "sensor.shed_jk_cell_voltage_1,{V1},"+rfc,
		"sensor.shed_jk_min_cell_voltage,3.1,"+rfc, "sensor.shed_jk_cell_resistance_1,0.6,"+rfc, "sensor.shed_jk_cell_voltage_3,{V3},"+rfc) +
		"sensor.shed_jk_temperature_sensor_1,20,2026-03-14T23:50:00.000Z\n", want: trial{3, 1}},
	"InfluxDB 2": {file: "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n" +
		tabulate(",result,table,_start,_stop,_time,_value,_field,_measurement,cell,host", ",,0,x,y,"+rfc+",{V1},voltage,bms,1,pi",
			",,1,x,y,"+rfc+",{V2},voltage,bms,2,pi", ",,2,x,y,"+rfc+",{V3},voltage,bms,3,pi") + "\n#group,false,false\n" +
		tabulate(",result,table,_start,_stop,_time,_value,_field,_measurement,host", ",,3,x,y,"+rfc+",{A},current,bms,pi"), want: threeCells},
	"InfluxDB 1": {file: tabulate("name,tags,time,mean_cell1,mean_cell2,mean_cell3,mean_current", "bms,,{unix ns},{V1},{V2},{V3},{A}"), want: threeCells},
	"an OBD scanner": {file: tabulate(`"SECONDS";"PID";"VALUE";"UNITS"`, "{s};[BMS] Cell Voltage 01;{V1};V\n{s};[BMS] Cell Voltage 02;{V2};V\n"+
		"{s};[BMS] Battery Current;{mA};mA\n{s};[BMS] Cell Voltage 03;{V3};V\n{s};Vehicle speed;0;km/h"), want: threeCells},
	"a row for each message": {file: tabulate("Time (ms),Battery current,Cell 1 voltage,Cell 2 voltage,Cell 3 voltage",
		"{ms},{A},,,\n{ms},,{V1},,\n{ms},,,{V2},\n{ms},,,,{V3}"), want: threeCells},
	"a row for each module": {file: tabulate("time,module,current,cell1,cell2", "{s},2,{A},{V3},{V4}\n{s},1,{A},{V1},{V2}"), want: trial{4, 0}},
	"cell after cell": {file: tabulate("Time,Cell,Voltage,Current", "{@15:04:05},C1,{V1},{A}", "{@15:04:05},C2,{V2},{A}", "{@15:04:05},C3,{V3},{A}"),
		want: threeCells},
	"lists": {file: tabulate("ts,current,cell_voltages,temperatures", `{unix},{A},"[{V1}, {V2}, {V3}]",20_25`), want: trial{3, 2}},
	"numbers under group names": {file: tabulate(",,Cell voltage (V),,,Temperature (°F),\nTime (s),Current (A),1,2,3,1,2", "{s},{A},{V1},{V2},{V3},68,77"),
		want: trial{3, 2}},
	"a restarting uptime":     {file: tabulate("uptime_s,datetime,current,v1", "{step s},"+iso+",{A},{V1}"), want: oneCell},
	"an index called time":    {file: tabulate("Time,Timestamp,I,V", "{n},"+iso+",{A},{V1}"), want: oneCell},
	"a spreadsheet's days":    {file: tabulate("Date_Time,I,V", "{serial},{A},{V1}"), want: oneCell},
	"a state that is no mode": {file: tabulate("time_s,I,V,state", "{s},{A},{V1},{ready/running/precharging}"), want: oneCell},
	"a split unit":            {file: tabulate("time_m_s,current_m_a,voltage_m_v", "{ms},{mA},{mV1}"), want: oneCell},
	"an unnamed date":         {file: tabulate(",current_a,voltage_v", iso+",{A},{V1}"), want: oneCell},
	"spans in words":          {file: tabulate("elapsed,I,V", "{span},{A},{V1}"), want: oneCell},
	"minutes and seconds":     {file: tabulate("Time (mm:ss),I,V", "{mm:ss},{A},{V1}"), want: oneCell},
	"days first":              {tabulate("Time,I,V", "0:{clock},{A},{V1}"), oneCell, Options{TimeUnit: "d"}},
	"JavaScript's dates":      {file: tabulate("Time,I,V", "{@Mon Jan 02 2006 15:04:05} GMT+0100 (Central European Time),{A},{V1}"), want: oneCell},
	"a year of two digits":    {file: tabulate("Time,I,V", "{@02/01/06 15:04:05},{A},{V1}"), want: oneCell},
	"reversed, with modes":    {file: tabulate("time_s,I,V,Status", "{s},{-A},{V1},{Idle/Charging/Discharging}"), want: oneCell},
	"modes as numbers":        {tabulate("time_s,I,V,Mode", "{s},{|A|},{V1},{0/1/2}"), oneCell, Options{DischargeWhen: "mode=2"}},
	"newest first by clock":   {file: reorder(tabulate("Time,I,V", "{@15:04:05},{A},{V1}"), slices.Reverse), want: oneCell},
	"shuffled":                {reorder(tabulate("Time,I,V", iso+",{A},{V1}"), shuffle), oneCell, Options{SortRows: true}},
	"one rack of two":         {tabulate("time_s,rack,I,V", "{s},a,9,3.9\n{s},b,{A},{V1}"), oneCell, Options{Where: []string{"rack=b"}}},
	"an unknown key":          {tabulate("time_s,pos,I,V", "{s},x,{A},{V1}\n{s},y,{A},{V2}"), trial{2, 0}, Options{CellIDColumn: "pos"}},
}

func TestLayouts(t *testing.T) {
	for _, layouts := range []map[string]layout{cyclerLayouts, packLayouts} {
		for name, c := range layouts {
			t.Run(name, func(t *testing.T) {
				rows, notices, err := readAll(write(t, c.file), c.o)
				if err != nil {
					t.Fatal(err)
				}
				for i := len(rows) - 1; i >= 0; i-- {
					rows[i].At -= rows[0].At
				}
				if d := difference(rows, c.want.rows()); d != "" || strings.Contains(notices, "cannot be told") {
					t.Errorf("%s\n%s", d, notices)
				}
			})
		}
	}
}

func TestAFileThatReadsTwoWaysStops(t *testing.T) {
	for name, c := range map[string]struct{ file, flag string }{
		"a unit that the dates deny": {tabulate("Time (s),Date,I,V", "{min},"+iso+",{A},{V1}"), "keeps pace with \"Date\" only as minutes; give --time-unit"},
		"ms or mA":                   {tabulate("Time,Current,Voltage,Ah", "{ms},{A},{V1},{Ah}"), "--time-unit and --current-unit"},
		"days or hundredths":         {tabulate("Time,I,V", "0:{clock},{A},{V1}"), "--time-unit d"},
		"a clock with no colons":     {tabulate("Time,I,V", "{@150405},{A},{V1}"), "hhmmss"},
		"parts of a time":            {tabulate("Hour,Minute,Second,I,V", "{@15,04,05},{A},{V1}"), "--time-column"},
		"a time that stands still":   {tabulate("Time,I,V", "0,{A},{V1}"), "never moves"},
		"shuffled":                   {reorder(tabulate("Time,I,V", iso+",{A},{V1}"), shuffle), "--sort-rows"},
		"no sign and no mode":        {tabulate("time_s,I,V,Mode", "{s},{|A|},{V1},{0/1/2}"), "--discharge-when"},
		"modes that the cell denies": {tabulate("time_s,I,V,Mode", "{s},{|A|},{V1},{R/D/C}"), "--keep-current"},
		"A or mA":                    {tabulate("time_s,Current,V", "{s},{mA},{V1}"), "--current-unit"},
		"C or F":                     {tabulate("time_s,V,Temp", "{s},{V1},77"), "--temperature-unit"},
		"two units that disagree":    {tabulate("time_s,V,T1 C,T1 F", "{s},{V1},20,90"), "--temperature-columns"},
		"a battery's voltage":        {tabulate("time_s,Voltage (V)", "{s},{pack}"), "--series-cells"},
		"two racks":                  {tabulate("time_s,rack,V1,V2", "{s},a,3.9,3.9\n{s},b,{V1},{V2}"), "--where 'rack=a'"},
		"a cycler's channels":        {tabulate("time_s,channel,I,V", "{s},1,{A},{V1}", "{s},2,9,{V2}"), "--where 'channel=1'"},
		"one cell after the other":   {tabulate("time_s,cell,V", "{s},1,{V1}", "{unix},2,{V2}"), "follow one another"},
		"an unknown key":             {tabulate("time_s,pos,I,V", "{s},x,{A},{V1}\n{s},y,{A},{V2}"), "--cell-id-column 'pos'"},
		"series of two sites":        {tabulate("time,site,name,value", "{s},x,voltage,{V1}\n{s},y,voltage,{V2}"), "--where"},
		"two devices' cells":         {tabulate("time,left_cell_1,left_cell_2,right_cell_1", "{s},{V1},{V2},{V3}"), "--cell-columns"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, notices, err := readAll(write(t, c.file), Options{}); err == nil || !strings.Contains(err.Error(), c.flag) {
				t.Errorf("got %v, want %s\n%s", err, c.flag, notices)
			}
		})
	}
}

func TestSummerTimeByItsName(t *testing.T) {
	rows, _, err := readAll(write(t, withTimes("Sun Nov 01 01:59:00 EDT 2026", "Sun Nov 01 01:00:30 EST 2026")), Options{})
	if got := show(rows); err != nil || got != clean {
		t.Errorf("got %s, %v", got, err)
	}
}

// A BMS that refreshes a reading every 20 s, under a load that changes each second.
func TestLaggingVoltagesDoNotRefuseTheRightSign(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		var right, wrong strings.Builder
		amps, volts, past := 0.0, 3.7, make([]float64, 5+seed/2)
		for second := range 1200 {
			amps += 8*random.NormFloat64() - amps/15
			past = append(past[1:], amps)
			if second%20 == 0 {
				volts = 3.7 + 0.001*past[0]
			}
			fmt.Fprintf(&right, "%d,%.1f,%.3f\n", second, amps, volts)
			fmt.Fprintf(&wrong, "%d,%.1f,%.3f\n", second, -amps, volts)
		}
		const header = "time_s,current_a,voltage_v\n"
		if _, _, err := readAll(write(t, header+right.String()), Options{}); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
		if _, notices, err := readAll(write(t, header+wrong.String()), Options{}); err == nil && !strings.Contains(notices, "cannot be told") {
			t.Errorf("seed %d: the wrong sign passed in silence", seed)
		}
	}
}
