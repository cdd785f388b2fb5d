//! The scatter plot of compressed size against decoding speed.

use std::path::Path;

use crate::Result;
use plotters::prelude::*;

use super::{COLOURS, FONT, SIZE, TITLE_FONT, save};

pub struct Point {
    pub name: &'static str,
    pub bits_per_value: f64,
    /// Millions of values a second.
    pub speed: f64,
}

/// Draws a labelled dot for each point to `path`.
pub fn scatter(points: &[Point], path: &Path) -> Result<()> {
    let speeds = || points.iter().map(|point| point.speed);
    let speeds = speeds().fold(f64::MAX, f64::min) / 1.5..speeds().fold(0.0, f64::max) * 2.0;
    let most_bits = points.iter().map(|point| point.bits_per_value).fold(0.0, f64::max) * 1.1;
    save(path, |canvas| {
        let mut chart = ChartBuilder::on(canvas)
            .caption("Size against decoding speed: lower and further right is better", TITLE_FONT)
            .margin(20)
            .x_label_area_size(55)
            .y_label_area_size(70)
            .build_cartesian_2d(speeds.log_scale(), 0.0..most_bits)?;
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(BLACK.mix(0.03)).bold_line_style(BLACK.mix(0.1)).label_style(FONT);
        mesh.x_labels(8)
            .x_label_formatter(&|speed| format!("{speed:.0}"))
            .x_desc("million values decoded a second")
            .y_desc("bits per value")
            .draw()?;

        // A label moves up or down until it covers no dot and no other label.
        let dots: Vec<(i32, i32)> =
            points.iter().map(|point| chart.backend_coord(&(point.speed, point.bits_per_value))).collect();
        let mut labels: Vec<(i32, i32)> = Vec::new();
        for point in points {
            let at = (point.speed, point.bits_per_value);
            let (x, y) = chart.backend_coord(&at);
            let free = |shift: &i32| {
                labels.iter().all(|label| (label.0 - x).abs() > 75 || (label.1 - y - shift).abs() > 14)
                    && dots.iter().all(|dot| !(x + 7..x + 85).contains(&dot.0) || (dot.1 - y - shift).abs() > 12)
            };
            let shift = (0..SIZE.1 as i32).flat_map(|distance| [distance, -distance]).find(free).unwrap_or(0);
            labels.push((x, y + shift));
            chart.draw_series([EmptyElement::at(at)
                + PathElement::new([(0, 0), (10, shift)], BLACK.mix(0.3))
                + Circle::new((0, 0), 5, COLOURS[0].filled())
                + Text::new(point.name, (12, shift - 7), FONT)])?;
        }
        Ok(())
    })
}
