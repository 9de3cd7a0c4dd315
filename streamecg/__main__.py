from streamecg.system.folders import keep_current_folder_out

if __name__ == "__main__":
    keep_current_folder_out()
    from streamecg.cli.main import main

    main()
