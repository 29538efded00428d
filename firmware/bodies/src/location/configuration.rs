use crate::{
    Error,
    xml::{Element, Writer, keywords},
};

keywords! {
    /// Whether a configuration replaces the previous one or adds to it.
    #[derive(Default)]
    Scope {
        #[default]
        Full = "Full",
        Update = "Update",
    }
}

/// What a client reports, and when.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Configuration {
    pub scope: Scope,
    pub non_emergency: Option<Requested>,
    pub emergency: Option<Requested>,
    pub triggers: Triggers,
    pub emergency_triggers: Triggers,
}

/// What goes in a report.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Requested {
    pub serving_cell: bool,
    pub neighbouring_cells: bool,
    pub coordinate: bool,
    /// The least time between two reports. The schema has no zero, so zero is written as one.
    pub minimum_interval_seconds: u32,
}

/// What causes a report. Each `String` is the ID that the report quotes for that trigger.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Triggers {
    pub any_cell_change: Option<String>,
    /// In seconds.
    pub periodic: Option<Trigger>,
    /// In metres.
    pub travelled_distance: Option<Trigger>,
    pub initial_log_on: Option<String>,
    pub group_call: Option<String>,
    pub private_call: Option<String>,
    pub configuration_received: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trigger {
    pub id: String,
    pub every: u32,
}

impl Configuration {
    pub(super) fn read(element: &Element) -> Result<Self, Error> {
        let requested = |name| element.child(name).map(Requested::read).transpose();
        let triggers = |name| element.child(name).map_or(Ok(Triggers::default()), Triggers::read);
        Ok(Self {
            scope: element.attribute("ConfigScope")?.unwrap_or_default(),
            non_emergency: requested("NonEmergencyLocationInformation")?,
            emergency: requested("EmergencyLocationInformation")?,
            triggers: triggers("TriggeringCriteria")?,
            emergency_triggers: triggers("EmergencyTriggeringCriteria")?,
        })
    }

    pub(super) fn write(&self, out: &mut Writer<'_>) {
        out.attribute("ConfigScope", self.scope.as_str());
        if let Some(requested) = &self.non_emergency {
            out.child("NonEmergencyLocationInformation", |out| requested.write(out));
        }
        if let Some(requested) = &self.emergency {
            out.child("EmergencyLocationInformation", |out| requested.write(out));
        }
        out.child("TriggeringCriteria", |out| self.triggers.write(out));
        out.child("anyExt", |out| out.child("EmergencyTriggeringCriteria", |out| self.emergency_triggers.write(out)));
    }
}

impl Requested {
    fn read(element: &Element) -> Result<Self, Error> {
        Ok(Self {
            serving_cell: element.child("ServingEcgi").is_some(),
            neighbouring_cells: element.child("NeighbouringEcgi").is_some(),
            coordinate: element.child("GeographicalCoordinate").is_some(),
            minimum_interval_seconds: element.require("minimumIntervalLength")?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) {
        let items = [
            ("ServingEcgi", self.serving_cell),
            ("NeighbouringEcgi", self.neighbouring_cells),
            ("GeographicalCoordinate", self.coordinate),
        ];
        for (name, _) in items.into_iter().filter(|&(_, wanted)| wanted) {
            out.child(name, |_| {});
        }
        out.plain("minimumIntervalLength", [&self.minimum_interval_seconds.max(1)]);
    }
}

impl Triggers {
    fn read(element: &Element) -> Result<Self, Error> {
        let id = |parent, name| {
            let trigger = element.at(&[parent, name]);
            trigger.map(|trigger| trigger.require_attribute("TriggerId")).transpose()
        };
        let repeating = |name| {
            let Some(trigger) = element.child(name) else { return Ok(None) };
            Ok(Some(Trigger { id: trigger.require_attribute("TriggerId")?, every: element.require(name)? }))
        };
        Ok(Self {
            any_cell_change: id("CellChange", "AnyCellChange")?,
            periodic: repeating("PeriodicReport")?,
            travelled_distance: repeating("TravelledDistance")?,
            initial_log_on: id("McpttSignallingEvent", "InitialLogOn")?,
            group_call: id("McpttSignallingEvent", "GroupCallNonEmergency")?,
            private_call: id("McpttSignallingEvent", "PrivateCallNonEmergency")?,
            configuration_received: id("McpttSignallingEvent", "LocationConfigurationReceived")?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) {
        fn event(out: &mut Writer<'_>, name: &'static str, id: &Option<String>) {
            out.child_unless_empty(name, |out| {
                out.optional_attribute("TriggerId", id);
            });
        }
        out.child_unless_empty("CellChange", |out| event(out, "AnyCellChange", &self.any_cell_change));
        for (name, trigger) in [("PeriodicReport", &self.periodic), ("TravelledDistance", &self.travelled_distance)] {
            if let Some(trigger) = trigger {
                out.child(name, |out| out.attribute("TriggerId", &trigger.id).text(&trigger.every));
            }
        }
        out.child_unless_empty("McpttSignallingEvent", |out| {
            event(out, "InitialLogOn", &self.initial_log_on);
            event(out, "GroupCallNonEmergency", &self.group_call);
            event(out, "PrivateCallNonEmergency", &self.private_call);
            event(out, "LocationConfigurationReceived", &self.configuration_received);
        });
        // The schema makes this one mandatory, though the text calls it optional.
        out.child("GeographicalAreaChange", |_| {});
    }
}
