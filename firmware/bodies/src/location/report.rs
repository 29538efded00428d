use std::time::SystemTime;

use crate::{
    Error,
    xml::{Element, Writer},
};

/// Where a client is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// The ID of the request that this answers.
    pub id: Option<String>,
    pub emergency: bool,
    pub trigger_ids: Vec<String>,
    /// An ECGI: six decimal digits of MCC and MNC, then 28 binary digits.
    pub serving_cell: Option<String>,
    pub neighbouring_cells: Vec<String>,
    pub coordinate: Option<Coordinate>,
    pub measured_at: Option<SystemTime>,
}

/// A WGS 84 position. The wire format (TS 23.032 6.1) resolves about 1.2 m of latitude and 2.4 m of longitude.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Coordinate {
    /// Degrees north.
    pub latitude: f64,
    /// Degrees east.
    pub longitude: f64,
    pub altitude_metres: Option<i16>,
    pub horizontal_accuracy_metres: Option<f64>,
}

impl Report {
    pub(super) fn read(report: &Element) -> Result<Self, Error> {
        let absent = Element::default();
        let location = report.child("CurrentLocation").unwrap_or(&absent);
        Ok(Self {
            // The schema and the text of F.3.3 spell this differently.
            id: report.attribute("ReportID")?.or(report.attribute("ReportId")?),
            emergency: report
                .attribute::<String>("ReportType")?
                .is_some_and(|kind| kind.eq_ignore_ascii_case("Emergency")),
            trigger_ids: report.get_all("TriggerId")?,
            serving_cell: location.get("CurrentServingEcgi")?,
            neighbouring_cells: location.get_all("NeighbouringEcgi")?,
            coordinate: location.child("CurrentCoordinate").map_or(Ok(None), Coordinate::read)?,
            measured_at: location.get("locTimestamp")?,
        })
    }

    pub(super) fn write(&self, out: &mut Writer<'_>) {
        let kind = if self.emergency { "Emergency" } else { "NonEmergency" };
        out.optional_attribute("ReportID", &self.id).attribute("ReportType", kind);
        out.plain("TriggerId", &self.trigger_ids);
        out.child("CurrentLocation", |out| {
            out.wrapped("CurrentServingEcgi", "Ecgi", &self.serving_cell);
            out.wrapped("NeighbouringEcgi", "Ecgi", &self.neighbouring_cells);
            if let Some(coordinate) = &self.coordinate {
                out.child("CurrentCoordinate", |out| coordinate.write(out));
            }
            out.child_unless_empty("anyExt", |out| out.plain("locTimestamp", &self.measured_at));
        });
    }
}

/// The top bit of three bytes. Latitude is a sign and a magnitude; longitude is in two's complement.
const SIGN: u32 = 1 << 23;
const STEPS: f64 = SIGN as f64;

/// An uncertainty code K stands for `10 * (1.1^K - 1)` metres (TS 23.032 6.2).
const UNCERTAINTY_SCALE: f64 = 10.0;
const UNCERTAINTY_BASE: f64 = 1.1;
const MAX_UNCERTAINTY: u8 = 127;

impl Coordinate {
    /// A client with no fix leaves the values empty.
    fn read(point: &Element) -> Result<Option<Self>, Error> {
        let (Some(latitude), Some(longitude)) = (point.get::<u32>("latitude")?, point.get::<u32>("longitude")?) else {
            return Ok(None);
        };
        if latitude.max(longitude) >= 2 * SIGN {
            return Err(point.error("has a latitude or longitude that does not fit in three bytes"));
        }
        let uncertainty = point.get::<u8>("horizontalaccuracy")?.map(|code| i32::from(code.min(MAX_UNCERTAINTY)));
        Ok(Some(Self {
            altitude_metres: point.get("altitude")?,
            horizontal_accuracy_metres: uncertainty.map(|k| UNCERTAINTY_SCALE * (UNCERTAINTY_BASE.powi(k) - 1.0)),
            ..Self::from_coded([latitude, longitude])
        }))
    }

    /// The reverse of [`Self::coded`].
    pub fn from_coded([latitude, longitude]: [u32; 2]) -> Self {
        let north = f64::from(latitude & !SIGN) * 90.0 / STEPS;
        Self {
            latitude: if latitude & SIGN == 0 { north } else { -north },
            longitude: (f64::from(longitude & !SIGN) - f64::from(longitude & SIGN)) * 180.0 / STEPS,
            altitude_metres: None,
            horizontal_accuracy_metres: None,
        }
    }

    /// The latitude and the longitude, each as the three bytes of TS 23.032 6.1.
    pub fn coded(&self) -> [u32; 2] {
        let magnitude = ((self.latitude.abs() * STEPS / 90.0) as u32).min(SIGN - 1);
        let latitude = if self.latitude < 0.0 { SIGN | magnitude } else { magnitude };
        let longitude = ((self.longitude * STEPS / 180.0).floor() as i32).cast_unsigned() % (2 * SIGN);
        [latitude, longitude]
    }

    fn write(&self, out: &mut Writer<'_>) {
        let [latitude, longitude] = self.coded();
        let uncertainty = self.horizontal_accuracy_metres.map(|metres| {
            ((metres / UNCERTAINTY_SCALE + 1.0).log(UNCERTAINTY_BASE).round() as u8).min(MAX_UNCERTAINTY)
        });
        out.wrapped("longitude", "threebytes", [&longitude]);
        out.wrapped("latitude", "threebytes", [&latitude]);
        out.child_unless_empty("anyExt", |out| {
            out.wrapped("altitude", "twobytes", &self.altitude_metres);
            out.wrapped("horizontalaccuracy", "onebyteunsignedhalfrange", &uncertainty);
        });
    }
}
