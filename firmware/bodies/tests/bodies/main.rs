mod documents;
mod management;
mod mcdata;
mod multipart;
mod mutation;
mod mutual_aid;
mod private_calls;
mod protection;
mod recorded;
mod samples;
mod schemas;
mod sdp;
mod xml;
mod xmlsec;

fn some(text: &str) -> Option<String> {
    Some(text.to_owned())
}
