//! `talkgate area`.

mod geojson;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::{ArgGroup, Args, Subcommand};
use control::{AreaReport, Drawing, Request, terminal::printable};
use mcptt::geo::{Part, Placing, Point, Shape};
use site::Directory;

use super::{
    Common, names,
    query::{ask, list},
    show,
};

#[derive(Args)]
#[command(mut_arg("config", |it| it.global(true)), mut_arg("json", |it| it.global(true)))]
pub(super) struct Area {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Subcommand)]
enum Action {
    /// List the areas, who is inside each, and whose position is old or unknown
    List,
    /// Draw an area, in place of any of the same name
    Add(Add),
    /// Remove an area
    Remove {
        /// The area's name
        name: String,
    },
}

#[derive(Args)]
#[command(group(ArgGroup::new("purpose").required(true)), group(ArgGroup::new("shape").required(true)))]
struct Add {
    /// A name for the area
    name: String,
    /// A handset that enters is told to raise an emergency alert
    #[arg(long, group = "purpose")]
    alert: bool,
    /// A member's handset is told to join this group when it enters, and to leave the group when it leaves
    #[arg(long, group = "purpose")]
    group: Option<String>,
    /// The centre and the radius, in metres unless it ends in km: 51.5007,-0.1246,300
    #[arg(long, group = "shape", value_name = "LAT,LON,RADIUS", allow_hyphen_values = true)]
    circle: Option<String>,
    /// The corners in order, in one pair of quotes: "51.50,-0.13 51.51,-0.13 51.51,-0.12"
    #[arg(long, group = "shape", value_name = "CORNERS", allow_hyphen_values = true)]
    polygon: Option<String>,
    /// A GeoJSON file, all of whose polygons make the area
    #[arg(long, group = "shape", value_name = "FILE")]
    geojson: Option<PathBuf>,
    /// Only for this user; may be repeated
    #[arg(long)]
    user: Vec<String>,
}

impl Area {
    pub(super) fn run(self) -> Result<()> {
        let common = &self.common;
        match self.action.unwrap_or(Action::List) {
            Action::List => {
                let (names, headings) = (names::load(common), ["AREA", "FOR", "SHAPE", "INSIDE", "OLD", "UNKNOWN"]);
                list(common, &Request::Areas, (headings, "no areas"), |report| vec![row(report, &names)])
            }
            Action::Add(add) => {
                let report = ask(common, &Request::DrawArea(add.drawing(common)?))?;
                show(common.json, &report, |AreaReport { drawing, parts, .. }| {
                    printable(&format!("drew {}: {}", drawing.id, describe(parts))) + "\n"
                })
            }
            Action::Remove { name } => {
                let report: AreaReport = ask(common, &Request::RemoveArea { id: name })?;
                show(common.json, &report, |report| format!("removed {}\n", printable(&report.drawing.id)))
            }
        }
    }
}

impl Add {
    fn drawing(&self, common: &Common) -> Result<Drawing> {
        let parts = match (&self.circle, &self.polygon, &self.geojson) {
            (Some(circle), ..) => vec![read_circle(circle)?],
            (_, Some(corners), _) => vec![Part::Polygon { outline: read_corners(corners)?, holes: Vec::new() }],
            (.., file) => {
                let file = file.as_deref().context("give a shape")?;
                geojson::read(file).with_context(|| file.display().to_string())?
            }
        };
        let (names, mut drawing) = (names::load(common), Drawing::default());
        drawing.id = self.name.trim().to_owned();
        drawing.shape = Shape::new(parts).map_err(|cause| anyhow!(cause))?.to_string();
        drawing.group = self.group.as_ref().map(|typed| names::found(common, names.group(typed))).transpose()?;
        let users = self.user.iter().map(|typed| names::found(common, names.user(typed)));
        drawing.users = Some(users.collect::<Result<Vec<_>>>()?).filter(|users| !users.is_empty());
        Ok(drawing)
    }
}

fn read_circle(text: &str) -> Result<Part> {
    let unreadable =
        || anyhow!("\"{text}\" is no circle; write latitude, longitude and radius like 51.5007,-0.1246,300");
    let [latitude, longitude, radius] = text.split(',').map(str::trim).collect::<Vec<_>>()[..] else {
        return Err(unreadable());
    };
    let (number, unit) = radius.strip_suffix("km").map_or((radius.trim_end_matches('m'), 1.0), |it| (it, 1000.0));
    let centre = format!("{latitude},{longitude}").parse().map_err(|cause: String| anyhow!(cause))?;
    Ok(Part::Circle { centre, radius_m: unit * number.trim().parse::<f64>().map_err(|_| unreadable())? })
}

/// A map gives a position with a space after its comma.
fn read_corners(text: &str) -> Result<Vec<Point>> {
    let joined = text.split(',').map(str::trim).collect::<Vec<_>>().join(",");
    let corners = joined.split(|it: char| it.is_whitespace() || it == ';').filter(|corner| !corner.is_empty());
    corners.map(|corner| corner.parse().map_err(|cause: String| anyhow!(cause))).collect()
}

/// With compass points, so that a latitude and a longitude that were swapped show.
fn describe(parts: &[Part]) -> String {
    let place = |at: &Point| {
        let (north, east) = (if at.latitude < 0.0 { 'S' } else { 'N' }, if at.longitude < 0.0 { 'W' } else { 'E' });
        format!("{:.4}{north} {:.4}{east}", at.latitude.abs(), at.longitude.abs())
    };
    let first = match parts.first() {
        Some(Part::Circle { centre, radius_m }) => format!("{radius_m} m around {}", place(centre)),
        Some(Part::Polygon { outline, holes }) => {
            let holes = if holes.is_empty() { String::new() } else { format!(", holes: {}", holes.len()) };
            format!("{} corners from {}{holes}", outline.len(), outline.first().map(place).unwrap_or_default())
        }
        _ => "-".to_owned(),
    };
    if parts.len() > 1 { format!("{first}, more parts: {}", parts.len() - 1) } else { first }
}

fn row(report: &AreaReport, names: &Directory) -> [String; 6] {
    let one = |placing: &Placing| {
        let age = placing.age_s.map_or(" (old)".to_owned(), |age| format!(" ({age} s old)"));
        let (age, untold) =
            (if placing.is_old { &age } else { "" }, if placing.is_untold { " (not told)" } else { "" });
        format!("{}{age}{untold}", names.show_or_id(&placing.user))
    };
    let all = |list: &[Placing]| match list.len() {
        0 => "-".to_owned(),
        AreaReport::MOST_LISTED => list.iter().map(one).collect::<Vec<_>>().join(", ") + ", ...",
        _ => list.iter().map(one).collect::<Vec<_>>().join(", "),
    };
    let purpose = report.drawing.group.as_ref().map_or("alert".to_owned(), |group| names.show_or_id(group).to_string());
    let purpose = if report.problem.is_some() { purpose + " (no such group)" } else { purpose };
    let [inside, old, unknown] = [&report.inside, &report.old, &report.unknown].map(|list| all(list));
    [report.drawing.id.clone(), purpose, describe(&report.parts), inside, old, unknown]
}
