"""Everything in the folder of one study."""

from harness.model.outcome.result import Result
from harness.report.documents import report_files
from harness.report.maps.geojson import geojson_files
from harness.report.pages.plan_work import work_order
from harness.results.csv_files import csv_bytes
from harness.results.folder import Files
from harness.results.writing import result_files


def study_files(result: Result) -> Files:
    layers = geojson_files(result.details.diagnoses, result.plan, result.details.phases_after)
    return result_files(result, report_files(result) | layers | {"work_order.csv": csv_bytes(work_order(result))})
