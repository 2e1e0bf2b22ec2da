package mqtt

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// sensor is a value that Home Assistant is told of. Its path leads into the state message.
type sensor struct {
	id, name, path, class, unit string
	decimals                    int
}

// sensors are those of racks and banks alike.
var sensors = []sensor{
	{"voltage", "Voltage", "voltage_v", "voltage", "V", 1},
	{"current", "Current", "current_a", "current", "A", 1},
	{"power", "Power", "power_w", "power", "W", 0},
	{"soc", "State of charge", "soc_pct", "battery", "%", 1},
	{"soh", "State of health", "soh_pct", "", "%", 1},
	{"charge_limit", "Charge limit", "charge_limit_a", "current", "A", 0},
	{"discharge_limit", "Discharge limit", "discharge_limit_a", "current", "A", 0},
	{"charge_voltage", "Charge voltage limit", "charge_voltage_v", "voltage", "V", 1},
	{"discharge_voltage", "Discharge voltage limit", "discharge_voltage_v", "voltage", "V", 1},
	{"min_cell", "Lowest cell", "extremes.min_cell_v", "voltage", "V", 3},
	{"max_cell", "Highest cell", "extremes.max_cell_v", "voltage", "V", 3},
	{"min_temperature", "Lowest temperature", "extremes.min_temperature_c", "temperature", "°C", 1},
	{"max_temperature", "Highest temperature", "extremes.max_temperature_c", "temperature", "°C", 1},
}

var rackSensors = []sensor{
	{"stored", "Stored energy", "estimate.stored_wh", "energy_storage", "Wh", 0},
	{"balancing", "Balancing cells", "balancing_cells", "", "", 0},
}

var bankSensors = []sensor{
	{"stored", "Stored energy", "stored_wh", "energy_storage", "Wh", 0},
	{"connected", "Connected racks", "connected", "", "", 0},
}

type entity struct {
	Name        string       `json:"name"`
	UniqueID    string       `json:"unique_id"`
	StateTopic  string       `json:"state_topic"`
	Template    string       `json:"value_template"`
	Available   string       `json:"availability_topic"`
	ExpireAfter int          `json:"expire_after"`
	DeviceClass string       `json:"device_class,omitempty"`
	StateClass  string       `json:"state_class,omitempty"`
	Unit        string       `json:"unit_of_measurement,omitempty"`
	Decimals    *int         `json:"suggested_display_precision,omitempty"`
	Options     []rack.State `json:"options,omitempty"`
	Device      device       `json:"device"`
}

type device struct {
	Identifiers []string `json:"identifiers"`
	Name        string   `json:"name"`
	Maker       string   `json:"manufacturer"`
	Model       string   `json:"model"`
	Version     string   `json:"sw_version,omitempty"`
}

// announcements returns Home Assistant's discovery messages: a device for each rack
// and bank. A null renders as "None", which Home Assistant shows as unknown.
func (p *Publisher) announcements() (messages []message) {
	if p.options.Settings.HomeAssistant == "" {
		return nil
	}
	for _, r := range p.options.Racks {
		s := r.Snapshot()
		d := p.newAnnouncer(s.Name, fmt.Sprintf("%d-cell rack", s.Topology.Cells()), s.Emulated, rackSensors)
		d.add("sensor", "alarm", "value_json.alarms[0].code if value_json.alarms else 'ok'", entity{Name: "Worst alarm"})
		d.add("binary_sensor", "problem", "'ON' if value_json.alarms else 'OFF'", entity{Name: "Alarm", DeviceClass: "problem"})
		d.add("binary_sensor", "link", "'ON' if value_json.link.up else 'OFF'", entity{Name: "Link", DeviceClass: "connectivity"})
		messages = append(messages, d.messages...)
	}
	for _, b := range p.options.Banks {
		s := b.Snapshot()
		d := p.newAnnouncer(s.Name, fmt.Sprintf("%d-rack bank", len(s.Members)), s.Emulated, bankSensors)
		messages = append(messages, d.messages...)
	}
	return messages
}

// announcer gathers the messages of one device.
type announcer struct {
	publisher *Publisher
	node      string
	device    device
	messages  []message
}

// newAnnouncer starts with the state, the sensors that all have, and some more.
func (p *Publisher) newAnnouncer(name, model string, emulated bool, more []sensor) *announcer {
	if emulated {
		model += " (emulated)"
	}
	node := slug(p.options.Settings.Prefix + "_" + name)
	a := &announcer{publisher: p, node: node, device: device{[]string{node}, name, "rackbms", model, p.options.Version}}
	for _, v := range slices.Concat(sensors, more) {
		a.add("sensor", v.id, "value_json."+v.path,
			entity{Name: v.name, DeviceClass: v.class, StateClass: "measurement", Unit: v.unit, Decimals: &v.decimals})
	}
	a.add("sensor", "state", "value_json.state", entity{Name: "State", DeviceClass: "enum", Options: rack.States()})
	return a
}

func (a *announcer) add(component, id, expression string, e entity) {
	p, settings := a.publisher, a.publisher.options.Settings
	e.UniqueID, e.Template, e.Device = a.node+"_"+id, "{{ "+expression+" }}", a.device
	e.StateTopic, e.Available = p.topic(a.device.Name, "state"), p.statusTopic()
	e.ExpireAfter = int(lifetime(settings.Interval) / time.Second)
	payload, _ := json.Marshal(e) // strings and integers always encode
	topic := strings.Join([]string{settings.HomeAssistant, component, a.node, id, "config"}, "/")
	a.messages = append(a.messages, message{topic: topic, payload: payload, retain: true})
}

// slug keeps the characters that Home Assistant allows in an id, and spells
// the others in hexadecimal, so that different names stay different.
func slug(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case r >= 'a' && r <= 'z', r >= 'A' && r <= 'Z', r >= '0' && r <= '9', r == '-', r == '_':
			b.WriteRune(r)
		case r == '/':
			b.WriteByte('_')
		default:
			fmt.Fprintf(&b, "_%x", r)
		}
	}
	return b.String()
}
