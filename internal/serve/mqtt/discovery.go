package mqtt

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// sensors are the values that Home Assistant is told of. A path leads into the state message.
var sensors = []struct {
	id, name, path, class, unit string
	decimals                    int
}{
	{"voltage", "Voltage", "voltage_v", "voltage", "V", 1},
	{"current", "Current", "current_a", "current", "A", 1},
	{"power", "Power", "power_w", "power", "W", 0},
	{"soc", "State of charge", "soc_pct", "battery", "%", 1},
	{"soh", "State of health", "soh_pct", "", "%", 1},
	{"stored", "Stored energy", "estimate.stored_wh", "energy_storage", "Wh", 0},
	{"charge_limit", "Charge limit", "charge_limit_a", "current", "A", 0},
	{"discharge_limit", "Discharge limit", "discharge_limit_a", "current", "A", 0},
	{"charge_voltage", "Charge voltage limit", "charge_voltage_v", "voltage", "V", 1},
	{"discharge_voltage", "Discharge voltage limit", "discharge_voltage_v", "voltage", "V", 1},
	{"min_cell", "Lowest cell", "extremes.min_cell_v", "voltage", "V", 3},
	{"max_cell", "Highest cell", "extremes.max_cell_v", "voltage", "V", 3},
	{"min_temperature", "Lowest temperature", "extremes.min_temperature_c", "temperature", "°C", 1},
	{"max_temperature", "Highest temperature", "extremes.max_temperature_c", "temperature", "°C", 1},
	{"balancing", "Balancing cells", "balancing_cells", "", "", 0},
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

// announcements returns Home Assistant's discovery messages: a device for each
// rack. A null renders as "None", which Home Assistant shows as unknown.
func (p *Publisher) announcements() []message {
	settings := p.options.Settings
	if settings.HomeAssistant == "" {
		return nil
	}
	var messages []message
	for _, r := range p.options.Racks {
		s, node := r.Snapshot(), slug(settings.Prefix+"_"+r.Name())
		model := fmt.Sprintf("%d-cell rack", s.Topology.Cells())
		if s.Emulated {
			model += " (emulated)"
		}
		add := func(component, id, expression string, e entity) {
			e.UniqueID, e.Template = node+"_"+id, "{{ "+expression+" }}"
			e.StateTopic, e.Available = p.topic(r.Name(), "state"), p.statusTopic()
			e.ExpireAfter = int(lifetime(settings.Interval) / time.Second)
			e.Device = device{[]string{node}, r.Name(), "rackbms", model, p.options.Version}
			payload, _ := json.Marshal(e) // strings and integers always encode
			topic := strings.Join([]string{settings.HomeAssistant, component, node, id, "config"}, "/")
			messages = append(messages, message{topic: topic, payload: payload, retain: true})
		}
		for _, v := range sensors {
			add("sensor", v.id, "value_json."+v.path,
				entity{Name: v.name, DeviceClass: v.class, StateClass: "measurement", Unit: v.unit, Decimals: &v.decimals})
		}
		add("sensor", "state", "value_json.state", entity{Name: "State", DeviceClass: "enum", Options: rack.States()})
		add("sensor", "alarm", "value_json.alarms[0].code if value_json.alarms else 'ok'", entity{Name: "Worst alarm"})
		add("binary_sensor", "problem", "'ON' if value_json.alarms else 'OFF'", entity{Name: "Alarm", DeviceClass: "problem"})
		add("binary_sensor", "link", "'ON' if value_json.link.up else 'OFF'", entity{Name: "Link", DeviceClass: "connectivity"})
	}
	return messages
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
