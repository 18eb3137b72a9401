/* What a build without the Parquet and Arrow libraries says to such files. */
#include "formats/read/reader.h"
#include "formats/read/results/results.h"

static dibit_status refuse(void)
{
    return fail("this dibit was built without Parquet and Arrow input; build it with ./run build, or run "
                "src/formats/arrow/fetch.sh FOLDER and give cmake -DDIBIT_ARROW_ARCHIVES=FOLDER");
}

dibit_status describe_parquet(probe *p)
{
    (void)p;
    return refuse();
}

dibit_status scan_parquet(file_share *share)
{
    (void)share;
    return refuse();
}

dibit_status describe_arrow(probe *p)
{
    (void)p;
    return refuse();
}

dibit_status scan_arrow(file_share *share)
{
    (void)share;
    return refuse();
}

dibit_status results_read_parquet(result_file *f)
{
    refuse();
    return fail("%s: %s", f->path, dibit_error_message());
}
