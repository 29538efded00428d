//! Takes an area through the site file and a reload, so that it lasts and reaches the fleet as the roster does.

use anyhow::{Result, bail};
use control::{AreaReport, Drawing, Error, ErrorCode};
use mcptt::{config::Area, geo::Shape};
use site::edit::{Stored, store_area};

use super::{Reloader, Text, handle::ReloadHandle, own_group::put_back, refusal};
use crate::requests::Answer;

fn area_of(Drawing { id, shape, group, users, .. }: Drawing) -> Result<Area, String> {
    let shape: Shape = shape.parse()?;
    shape.require_simple()?;
    let mut area = Area::new(&id, shape, group);
    area.users = users;
    Ok(area)
}

impl Reloader {
    /// Without a drawing the area is removed.
    pub(super) async fn change_area(
        &mut self,
        id: String,
        drawing: Option<Drawing>,
        gateway: &ReloadHandle,
    ) -> Result<Answer, Error> {
        if self.trial.is_some() {
            let cause = "a site file is on trial; run `talkgate confirm` or `talkgate rollback` first";
            return Err(ErrorCode::Busy.because(cause));
        }
        let (old, site) = (self.running.bytes.clone(), self.running.site.clone());
        let running = old.clone();
        let store = move |path: &std::path::Path| {
            let area = drawing.map(area_of).transpose().map_err(|cause| ErrorCode::BadRequest.because(cause))?;
            let unknown =
                || ErrorCode::UnknownArea.because(format!("there is no area {id}; `talkgate area` lists them"));
            let known = area.as_ref().or_else(|| site.core.areas.iter().find(|it| it.id == id));
            let report = AreaReport::of(known.ok_or_else(unknown)?);
            match store_area(path, &running, &id, area.as_ref()).map_err(refusal)? {
                Stored::Written { bytes, entry } => Ok((report, Text::from(bytes), entry)),
                Stored::Refused(cause) => Err(ErrorCode::BadRequest.because(cause)),
                Stored::Unchanged => Err(unknown()),
                _ => {
                    Err(ErrorCode::Busy.because("the site file has an edit that is not in use; run `talkgate reload`"))
                }
            }
        };
        let (report, new, entry) = self.on_disk(move |path| Ok(store(path))).await.map_err(refusal)??;
        gateway.record(entry).await;
        self.take_or_put_back(gateway, new, old).await.map_err(refusal)?;
        Ok(Answer::of(report))
    }

    /// `new` has just been written in place of `old`.
    pub(super) async fn take_or_put_back(&mut self, gateway: &ReloadHandle, new: Text, old: Text) -> Result<()> {
        let written = new.clone();
        let outcome = match self.take(gateway, move |_| Ok(written.to_vec())).await {
            Ok(applied) => applied.restart_for.map_or(Ok(()), |key| bail!("the gateway must restart first, for {key}")),
            Err(error) => Err(error),
        };
        if outcome.is_err() {
            self.on_disk(move |path| put_back(path, &new, &old)).await?;
            gateway.record("that change could not be reloaded, and is taken out of the site file".into()).await;
        }
        outcome
    }
}
