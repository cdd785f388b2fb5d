//! The right answer to a query, from DataFusion's operators but none of its optimisations across them.
//!
//! Each node of the plan is run by itself over the stored result of its inputs. So no order, limit or filter can move.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::error::Result;
use datafusion::functions::expr_fn::abs;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Signature, col,
    lit, when,
};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use futures::future::BoxFuture;

pub struct Oracle(pub SessionContext);

impl Oracle {
    pub fn new() -> Self {
        let config = SessionConfig::new().with_target_partitions(1);
        let session = SessionContext::new_with_config(
            config.set_bool("datafusion.optimizer.enable_dynamic_filter_pushdown", false),
        );
        [min_udaf(), max_udaf()].into_iter().for_each(|extreme| session.register_udaf(OneGroupAtATime(extreme).into()));
        Self(session)
    }

    pub async fn run(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        let (state, plan) = self.0.sql(sql).await?.into_parts();
        let plan = state.analyzer().execute_and_check(plan, state.config_options(), |_, _| {})?;
        DataFrame::new(state, self.stage(plan).await?).collect().await
    }

    /// `plan` with each node that combines or picks rows replaced by its result.
    fn stage(&self, plan: LogicalPlan) -> BoxFuture<'_, Result<LogicalPlan>> {
        Box::pin(async move {
            let mut inputs = Vec::new();
            for input in plan.inputs() {
                inputs.push(self.stage(input.clone()).await?);
            }
            let plan = with_one_zero(plan.map_children(|_| Ok(Transformed::yes(inputs.remove(0))))?.data)?;
            if matches!(plan, LogicalPlan::TableScan(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_))
                || plan.schema().fields().is_empty()
            {
                return Ok(plan);
            }
            let own = plan.schema().clone();
            let field = |(number, field): (usize, &Arc<Field>)| {
                Field::new(format!("c{number}"), field.data_type().clone(), true)
            };
            let schema = Arc::new(Schema::new(Vec::from_iter(own.fields().iter().enumerate().map(field))));
            let batches = DataFrame::new(self.0.state(), plan).collect().await?;
            let batches =
                batches.iter().map(|batch| Ok(RecordBatch::try_new(schema.clone(), batch.columns().to_vec())?));
            let table = MemTable::try_new(schema.clone(), vec![batches.collect::<Result<_>>()?])?;
            let columns = own.columns().into_iter().zip(schema.fields());
            let columns =
                columns.map(|(column, field)| col(field.name()).alias_qualified(column.relation, column.name));
            let name = format!("stage{}", fastrand::u64(..));
            LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?.project(columns)?.build()
        })
    }
}

/// The two zeros are peers in a window, where DataFusion would tell them apart.
fn with_one_zero(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Window(window) = &plan else { return Ok(plan) };
    let (names, schema) = (NamePreserver::new(&plan), window.input.schema().clone());
    let change = |mut expr: Expr| {
        if let Expr::WindowFunction(call) = &mut expr {
            let params = &mut call.params;
            for key in params.partition_by.iter_mut().chain(params.order_by.iter_mut().map(|key| &mut key.expr)) {
                if let Some(float) = Some(key.get_type(&schema)?).filter(DataType::is_floating) {
                    let zero = lit(ScalarValue::new_zero(&float)?);
                    *key = when(abs(key.clone()).eq(zero.clone()), zero).otherwise(key.clone())?;
                }
            }
        }
        Ok(Transformed::yes(expr))
    };
    let named = |expr: Expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(change)?.update_data(|expr| name.restore(expr)))
    };
    Ok(plan.map_expressions(named)?.data)
}

/// An extreme that treats each group as DataFusion treats a whole table, which is right about NaN and infinity.
#[derive(Debug, PartialEq, Eq, Hash)]
struct OneGroupAtATime(Arc<AggregateUDF>);

impl AggregateUDFImpl for OneGroupAtATime {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn Accumulator>> {
        self.0.accumulator(args)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn Accumulator>> {
        self.0.create_sliding_accumulator(args)
    }
}
