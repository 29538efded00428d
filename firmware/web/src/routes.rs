//! Everything that is served over HTTPS.

use axum::Router;

use crate::{Shared, certificates};

pub(crate) fn all(shared: &Shared) -> Router {
    Router::new()
        // Each part adds its own line.
        .merge(crate::xcap::routes(shared))
        .merge(certificates::routes(shared))
        .merge(crate::enrolment::routes(shared))
        .merge(crate::identity::routes(shared))
        .merge(crate::console::routes(shared))
        .merge(crate::key_server::routes(shared))
}
