//! SVG plots for `floe inspect` and `floe bench`.

mod column;
mod scatter;

use std::path::Path;

use crate::{Error, Result};
pub use column::column;
use plotters::coord::Shift;
use plotters::prelude::*;
pub use scatter::{Point, scatter};

const SIZE: (u32, u32) = (1200, 600);
const FONT: (&str, u32) = ("sans-serif", 16);
const TITLE_FONT: (&str, u32) = ("sans-serif", 22);
/// Okabe and Ito's colours, which people with any common colour blindness can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(240, 228, 66),
];

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// Draws a plot and writes it to `path`, which must end in `.svg` so that a typo cannot overwrite data.
fn save(path: &Path, draw: impl FnOnce(&Canvas<'_>) -> Drawn) -> Result<()> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(Error::InvalidArgument(format!("{}: a plot's name must end with .svg", path.display())));
    }
    let mut svg = String::new();
    {
        let canvas = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        canvas
            .fill(&WHITE)
            .and_then(|()| draw(&canvas))
            .and_then(|()| canvas.present())
            .map_err(std::io::Error::other)?;
    }
    std::fs::write(path, svg)
        .map_err(|cause| Error::At { place: path.display().to_string(), cause: Box::new(cause.into()) })
}
