"""Everything in the folder of one study."""

from harness.model.outcome.result import Result
from harness.report.documents import report_files
from harness.report.maps.geojson import geojson_files
from harness.report.pages.plan_work import stage_work_order, work_order
from harness.results.csv_files import csv_bytes
from harness.results.folder import Files
from harness.results.writing import result_files


def study_files(result: Result) -> Files:
    layers = geojson_files(result.details.diagnoses, result.plan, result.details.phases_after)
    orders = {"work_order.csv": csv_bytes(work_order(result))}
    for stage in result.details.timeline.stages if result.details.timeline else ():
        orders[f"{stage.folder}/work_order.csv"] = csv_bytes(stage_work_order(result, stage))
    return result_files(result, report_files(result) | layers | orders)
