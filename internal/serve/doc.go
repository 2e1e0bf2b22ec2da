// Package serve is the folder of the outputs: all that shows a rack to people,
// to an energy management system (EMS) or to an inverter.
//
//	web       the HTTP API and the dashboard
//	sunspec   SunSpec over Modbus TCP
//	inverter  inverters: tables of CAN frames, and the Powercube Modbus map
//	mqtt      MQTT, with Home Assistant's discovery
//	notify    webhooks and e-mail
//	metrics   Prometheus's /metrics
//	fleet     the history, by Prometheus remote write
//	watchdog  systemd's watchdog
//	view      the JSON forms that the API, MQTT and "simulate --json" share
//	part      what the outputs have in common: health, backoff, listening
//	modbustcp the Modbus TCP server under sunspec and inverter
//	servetest a rack and real peers for the outputs' tests
//
// An output reads Snapshots and queues commands through a rack.Handle. It
// decides nothing, and however slow it is, protection does not wait for it.
//
// These packages may import rack, store, support and driver/port. They never
// import control, controller, sim or app.
package serve
