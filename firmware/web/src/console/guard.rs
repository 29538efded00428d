//! Refuses what another site's page asks of the API. The cookie's `SameSite` is not enough: it takes another port, or
//! another name under the agency's domain, for the same site.

use axum::{
    extract::Request,
    http::{HeaderMap, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

use super::Failure;

pub(super) async fn unless_cross_site(request: Request, next: Next) -> Response {
    let headers = request.headers();
    if is_cross_site(headers) {
        return Failure::new(StatusCode::FORBIDDEN, "cross-site", "only the gateway's own pages may use its API")
            .into_response();
    }
    // A form cannot send this type, and a script of another origin must ask first.
    if request.method() == Method::POST && !is_json(headers) {
        return Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "not-json", "Content-Type must be application/json")
            .into_response();
    }
    ([("cross-origin-resource-policy", "same-origin")], next.run(request).await).into_response()
}

fn is_cross_site(headers: &HeaderMap) -> bool {
    let is_own = |origin: &[u8]| {
        let host = origin.strip_prefix(b"https://").zip(headers.get(header::HOST));
        host.is_some_and(|(named, host)| named.eq_ignore_ascii_case(host.as_bytes()))
    };
    headers.get_all(header::ORIGIN).iter().any(|origin| !is_own(origin.as_bytes()))
        || headers.get_all("sec-fetch-site").iter().any(|site| site != "same-origin" && site != "none")
}

fn is_json(headers: &HeaderMap) -> bool {
    let kind = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json"))
}
