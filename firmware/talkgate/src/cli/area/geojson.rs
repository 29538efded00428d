//! Reads the polygons of a GeoJSON file (RFC 7946).

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Result, bail, ensure};
use mcptt::geo::{Part, Point};
use serde_json::Value;

const LARGEST: u64 = 16 << 20;

pub(super) fn read(path: &Path) -> Result<Vec<Part>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= LARGEST, "the file is larger than 16 MiB");
    // Only names can be beyond ASCII, and none is read.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let root: Value = serde_json::from_str(&text).context("it is not JSON")?;
    let mut parts = Vec::new();
    collect(&root, &mut parts)?;
    ensure!(!parts.is_empty(), "it has no Polygon, and no Point with a \"radius\"");
    Ok(parts)
}

/// The parser has bounded the depth.
fn collect(object: &Value, parts: &mut Vec<Part>) -> Result<()> {
    require_degrees(object)?;
    match object["type"].as_str() {
        Some("FeatureCollection") => {
            list(&object["features"], "features")?.iter().try_for_each(|it| collect(it, parts))?
        }
        Some("GeometryCollection") => {
            list(&object["geometries"], "geometries")?.iter().try_for_each(|it| collect(it, parts))?
        }
        // GeoJSON has no circle, and this is how map editors save one.
        Some("Feature") if object["geometry"]["type"] == "Point" && !object["properties"]["radius"].is_null() => {
            let radius_m = number(&object["properties"]["radius"]).context("a \"radius\" is not a number of metres")?;
            parts.push(Part::Circle { centre: position(&object["geometry"]["coordinates"])?, radius_m });
        }
        Some("Feature") if object["geometry"].is_null() => {}
        Some("Feature") => collect(&object["geometry"], parts)?,
        Some("Polygon") => parts.push(polygon(&object["coordinates"])?),
        Some("MultiPolygon") => {
            for coordinates in list(&object["coordinates"], "coordinates")? {
                parts.push(polygon(coordinates)?);
            }
        }
        Some(kind @ ("Point" | "MultiPoint" | "LineString" | "MultiLineString")) => {
            eprintln!("talkgate: a {kind} encloses no ground, and is left out");
        }
        Some(other) => bail!("\"{other}\" is not a type of GeoJSON"),
        None => bail!("it is not GeoJSON: an object has no \"type\""),
    }
    Ok(())
}

/// A file from before RFC 7946 may name another system of coordinates.
fn require_degrees(object: &Value) -> Result<()> {
    let Some(name) = object["crs"]["properties"]["name"].as_str() else { return Ok(()) };
    ensure!(name.ends_with("CRS84") || name.ends_with(":4326"), "its coordinates are in {name}; export it as WGS 84");
    Ok(())
}

fn list<'a>(value: &'a Value, what: &str) -> Result<&'a Vec<Value>> {
    value.as_array().with_context(|| format!("the {what} are not a list"))
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn polygon(rings: &Value) -> Result<Part> {
    let ring = |ring| list(ring, "corners of a polygon")?.iter().map(position).collect::<Result<Vec<_>>>();
    let mut rings = list(rings, "rings of a polygon")?.iter().map(ring);
    Ok(Part::Polygon { outline: rings.next().context("a polygon is empty")??, holes: rings.collect::<Result<_>>()? })
}

/// Some editors go on past 180 degrees instead of cutting a polygon at the antimeridian.
fn position(value: &Value) -> Result<Point> {
    let Some((east, north)) = number(&value[0]).zip(number(&value[1])) else {
        bail!("a position is not [longitude, latitude]: {:.60}", value.to_string());
    };
    ensure!(
        east.abs() <= 360.0 && north.abs() <= 360.0,
        "[{east}, {north}] is not in degrees; export the file as WGS 84"
    );
    ensure!(north.abs() <= 90.0, "[{east}, {north}] has no latitude in second place; GeoJSON has the longitude first");
    Ok(Point::new(north, if east.abs() > 180.0 { east - 360.0 * east.signum() } else { east }))
}
