//! The decode benchmark.

use anyhow::{Result, bail};

use super::Figure;
use crate::lab::Lab;

pub(super) fn measure(_: &Lab) -> Result<Vec<Figure>> {
    bail!("this part has no figures")
}
