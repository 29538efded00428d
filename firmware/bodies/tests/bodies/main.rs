mod documents;
mod management;
mod multipart;
mod mutation;
mod mutual_aid;
mod private_calls;
mod recorded;
mod samples;
mod schemas;
mod sdp;
mod xml;

fn some(text: &str) -> Option<String> {
    Some(text.to_owned())
}
